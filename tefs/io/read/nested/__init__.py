"""JSON and XML, by one way for every service.

`document` parses the text, `records` finds the lists of dated records in it, `facts` tells what
they and their ancestors say of each series, and `series` hands those to the table reader.
"""
