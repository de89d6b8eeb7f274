"""Chat and mail through Apprise, against servers on this machine."""

import email
import email.policy
import logging
import socketserver
import ssl
import subprocess
from threading import Thread

import pytest

from tefs.config.addresses import NOTIFY, Addresses
from tefs.monitor.health import Alert
from tests.conftest import program
from tests.monitor.test_outbox import notify
from tests.support import basin, compute, document, write_study

ALERT = Alert("@everyone <b>", "failed", "It is empty.")
TEXT = "rivers: @\u200beveryone <b>: failed: It is empty."


def send_to(folder, *addresses, **keys):
    return notify(write_study(folder, {}, alerts={"notify": list(addresses), **keys}), [ALERT])


def test_discord(tmp_path, receiver, monkeypatch):
    # Its host is fixed in Apprise.
    monkeypatch.setattr("apprise.plugins.discord.NotifyDiscord.notify_url", receiver.url)
    assert send_to(tmp_path, f"discord://1234/{'t' * 68}") is None
    (body,) = receiver.received
    assert TEXT in body["content"]
    assert "://" not in str(body)


def test_teams_workflows(tmp_path, receiver):
    pem = tmp_path / "own.pem"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=127.0.0.1"
    arguments = [program("openssl"), *options.split(), "-keyout", pem, "-out", pem]
    subprocess.run(arguments, check=True, capture_output=True)
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(pem)
    accept = receiver.socket.accept
    receiver.get_request = lambda: (context.wrap_socket(accept()[0], server_side=True), ("", 0))
    address = f"workflows://127.0.0.1:{receiver.server_port}/flow/token123?verify=no"
    assert send_to(tmp_path, address) is None
    ((card,),) = [body["attachments"] for body in receiver.received]
    assert card["contentType"] == "application/vnd.microsoft.card.adaptive"
    assert "failed: It is empty" in card["content"]["body"][-1]["text"].replace("\\", "")


def test_mail(tmp_path):
    mails = []

    class Smtp(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 here\r\n")
            for line in self.rfile:
                if line.upper().startswith(b"DATA"):
                    self.wfile.write(b"354 go on\r\n")
                    content = b"".join(iter(self.rfile.readline, b".\r\n"))
                    mails.append(email.message_from_bytes(content, policy=email.policy.default))
                self.wfile.write(b"250 ok\r\n")

    with socketserver.TCPServer(("127.0.0.1", 0), Smtp) as server:
        Thread(target=server.handle_request, daemon=True).start()
        port = server.server_address[1]
        address = f"mailto://127.0.0.1:{port}?from=tefs@example.org&to=duty@example.org"
        assert send_to(tmp_path, address) is None
    (mail,) = mails
    assert (mail["To"], mail["Subject"]) == ("duty@example.org", "tefs: failed")
    assert TEXT in mail.get_body(["plain"]).get_content()


def test_each_receiver_is_owed_its_own_and_no_token_is_shown(tmp_path, receiver, caplog):
    caplog.set_level(logging.DEBUG)
    chat = f"mmost://127.0.0.1:{receiver.server_port}/token123"
    receiver.answer = lambda body: (200 if "kind" in body else 500, {})
    warning = send_to(tmp_path, chat, webhook=receiver.url)
    assert warning.startswith("The mmost:// address failed")
    receiver.answer = lambda _: (200, {})
    assert send_to(tmp_path, chat, webhook=receiver.url) is None
    of_webhook, of_chat = receiver.received
    assert of_webhook["id"] in of_chat["text"]
    written = "".join(file.read_text() for file in (tmp_path / "results").iterdir())
    assert "token123" not in warning + caplog.text + written


def test_an_address_that_apprise_cannot_use_is_an_alert(tmp_path):
    compute(path := write_study(tmp_path, {"a": basin(120)}, alerts={"notify": "dicsord://token1"}))
    (alert,) = document("status", path, status=1)["alerts"]
    assert (alert["kind"], "dicsord://" in alert["message"]) == ("broken", True)
    assert "token1" not in alert["message"]


HOOK, MAIL = "https://h.example/a?b=1", "mailto://u:p@m.example?to=a@m.example,b@m.example"


@pytest.mark.parametrize(
    "text",
    [
        f"alerts:\n  webhook: {HOOK}\n  notify:\n  - {MAIL}\n  heartbeat: https://other.example",
        f"alerts: {{notify: ['{MAIL}'], webhook: \"{HOOK}\"\nstore: postgresql://u:p@d.example/d",
        f"alert\n\tWebhok {HOOK} # https://old.example\n# webhook: https://x\nnotfy: [{MAIL}]",
        f"alerts:\n  webho:ok: {HOOK}\n  not ify: {MAIL}\n  heartbeat: https://other.example",
    ],
    ids=["block", "flow", "misspelt", "cut in two"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_addresses_are_found_in_a_broken_study(tmp_path, monkeypatch, text, encoding):
    monkeypatch.setenv(NOTIFY, "json://more.example")
    (path := tmp_path / "study.yaml").write_text(f"name: 'Po basin'\n{text}\n", encoding)
    assert Addresses.salvaged(path) == Addresses("Po basin", [HOOK], [MAIL, "json://more.example"])
