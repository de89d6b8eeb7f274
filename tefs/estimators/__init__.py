"""Transfer-entropy estimators: arrays in, nats out."""
