"""Bytes that a client may send and the replies that they must get, by RFC 9110 and 9112."""

from collections import namedtuple

from harness import HELLO, filler, request

# `fields` are some that must be there, or with None must not. A `body` of None isn't compared.
Answer = namedtuple("Answer", "status body fields head_only", defaults=(None, {}, False))
# Unless it `closes`, the connection must serve another request afterwards.
Conversation = namedtuple("Conversation", "sent answers closes")

CHUNKED = "Transfer-Encoding: chunked"
CLOSE = {"Connection": "close"}
GET = request("GET /")
GREETING = Answer(200, HELLO, {"Content-Type": "text/plain", "Connection": None})
READING = {"Allow": "GET, HEAD, OPTIONS"}
SENDING = {"Allow": "POST, PUT, OPTIONS"}


def kept(sent, *answers):
    return Conversation(sent, answers, False)


def closed(sent, *answers):
    return Conversation(sent, answers, True)


def refused(sent, status=400):
    """The request after a refused one must get no answer."""
    return closed(sent + GET, Answer(status, fields=CLOSE))


def with_host(host):
    return b"GET / HTTP/1.1\r\nHost: " + host + b"\r\n\r\n"


def with_length(*lengths):
    return request("POST /echo", *(f"Content-Length: {length}" for length in lengths), body=b"abc")


def in_chunks(body, line="GET /"):
    return request(line, CHUNKED, body=body)


CONVERSATIONS = {
    "get": kept(GET, GREETING),
    "pipelined": kept(GET + request("GET /bytes/70") + request("GET /x") + GET,
                      GREETING, Answer(200, filler(70)), Answer(404), GREETING),
    "head": kept(request("HEAD /"), Answer(200, b"", {"Content-Length": "13"}, True)),
    "head_of_a_tebibyte": kept(request("HEAD /bytes/1099511627776"),
                               Answer(200, b"", {"Content-Length": "1099511627776"}, True)),
    "head_of_nothing": kept(request("HEAD /x"), Answer(404, head_only=True)),
    "options": kept(request("OPTIONS /echo"), Answer(200, b"", SENDING)),
    "options_of_the_server": kept(request("OPTIONS *"),
                                  Answer(200, b"", {"Allow": "GET, HEAD, POST, PUT, OPTIONS"})),
    "not_allowed": kept(request("DELETE /") + request("GET /echo"),
                        Answer(405, fields=READING), Answer(405, fields=SENDING)),
    "no_bytes": kept(request("GET /bytes/0"), Answer(200, b"")),
    "lengths_that_are_not_served": kept(
        b"".join(request(f"GET /bytes/{n}") for n in ("", "-1", "1x", 2**40 + 1, 2**64 + 1)),
        *[Answer(404)] * 5),
    "long_path": kept(request("GET /bytes/" + "0" * 60), Answer(404)),
    "query": kept(request("GET /bytes/3?a=/b?c"), Answer(200, b"ABC")),
    "escaped_path": kept(request("GET /%62ytes/%33") + request("GET /bytes%2F3"),
                         Answer(200, b"ABC"), Answer(404)),
    "absolute_target": kept(request("GET http://b:80/bytes/2?q"), Answer(200, b"AB")),
    "absolute_target_with_no_path": kept(request("GET HTTPS://[::1]?q"), GREETING),
    "blank_lines_first": kept(b"\r\n\r\n" + GET, GREETING),
    "blank_line_after_a_body": kept(with_length(3) + b"\r\n", Answer(200, b"abc")),
    "odd_but_valid_fields": kept(
        b"GET / HTTP/1.1\r\nA:\r\nhOsT:\t[::1]:80 \t\r\nB: \r\nC:\xff\tx\r\nHosts: /\r\n\r\n",
        GREETING),
    "close": closed(request("GET /", "Connection: TE, Close") + GET, Answer(200, HELLO, CLOSE)),
    "http_1_0": closed(b"GET / HTTP/1.0\r\n\r\n" + GET, Answer(200, HELLO, CLOSE)),
    "http_1_0_kept_alive": kept(b"GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n",
                                Answer(200, HELLO, {"Connection": "keep-alive"})),
    "http_1_0_gets_no_continue": closed(
        b"PUT /echo HTTP/1.0\r\nExpect: 100-continue\r\nContent-Length: 1\r\n\r\nx",
        Answer(200, b"x")),
    "later_minor_version": kept(b"GET / HTTP/1.2\r\nHost: a\r\n\r\n", GREETING),

    "echo": kept(with_length(3), Answer(200, b"abc", {"Content-Length": "3"})),
    "tabs_around_the_framing": kept(
        with_length("\t3\t") + request("PUT /echo", CHUNKED + "\t", body=b"1\r\nx\r\n0\r\n\r\n"),
        Answer(200, b"abc"), Answer(200, b"x")),
    "tab_inside_a_length": refused(with_length("0\t3")),
    "tab_before_a_colon": refused(request("POST /echo", "Content-Length\t: 0")),
    "echo_of_nothing": kept(request("POST /echo") + in_chunks(b"0\r\n\r\n", "PUT /echo"),
                            Answer(200, b""), Answer(200, b"")),
    "echo_of_a_request": kept(request("PUT /echo", f"Content-Length: {len(GET)}", body=GET),
                              Answer(200, GET)),
    "continue": kept(request("POST /echo", "Expect: 100-Continue", "Content-Length: 1", body=b"x"),
                     Answer(100), Answer(200, b"x")),
    "continue_for_an_unwanted_body": closed(
        request("POST /", "Expect: 100-continue", "Content-Length: 1"), Answer(405, fields=CLOSE)),
    "chunks": kept(in_chunks(b"1\r\na\r\n00A\r\n\r\n0\r\n\r\n678\r\n0\r\n\r\n", "POST /echo"),
                   Answer(200, b"a\r\n0\r\n\r\n678", {"Content-Length": None})),
    "chunk_extensions": kept(
        in_chunks(b'1;a\r\nx\r\n1 ; a=b;c="d;\\""\r\ny\r\n0;e\r\n\r\n', "POST /echo"),
        Answer(200, b"xy")),
    "chunk_extensions_with_blanks": kept(
        in_chunks(b'1\t;a\t= b ;c ;d = "\xff\t" ;e\r\nx\r\n0\r\n\r\n', "POST /echo"),
        Answer(200, b"x")),
    "trailers": kept(in_chunks(b"1\r\nx\r\n0\r\nA: b\r\nHost: /\r\n\r\n", "POST /echo"),
                     Answer(200, b"x")),
    "unread_body": kept(request("GET /", f"Content-Length: {len(GET)}", body=GET), GREETING),
    "unread_chunks": kept(in_chunks(b"2\r\nab\r\n0\r\n\r\n", "POST /x"), Answer(404)),
    "upgrade": kept(request("GET /", "Connection: Upgrade", "Upgrade: websocket"), GREETING),
    "upgrade_with_a_body": kept(
        request("POST /echo", "Connection: Upgrade", "Upgrade: h2c", "Content-Length: 1",
                body=b"x"), Answer(200, b"x")),

    "no_host": refused(b"GET / HTTP/1.1\r\n\r\n"),
    "no_host_for_an_absolute_target": refused(b"GET http://a/ HTTP/1.1\r\n\r\n"),
    "two_hosts": refused(request("GET /", "host: a")),
    "two_hosts_one_empty": refused(request("GET /", "Host:")),
    "two_hosts_in_http_1_0": refused(b"GET / HTTP/1.0\r\nHost: a\r\nHost: a\r\n\r\n"),
    "empty_host": refused(with_host(b"")),
    "host_with_a_space": refused(with_host(b"a b")),
    "host_with_a_user": refused(with_host(b"u@a")),
    "host_with_a_path": refused(with_host(b"a/b")),
    "host_with_a_bad_port": refused(with_host(b"a:8x")),
    "host_with_bad_brackets": refused(with_host(b"[::g]")),
    "folded_line": refused(request("GET /", "A: b", " c")),
    "folded_empty_value": refused(request("GET /", "A:", "\tc")),
    "space_before_the_first_field": refused(b"GET / HTTP/1.1\r\n Host: a\r\n\r\n"),
    "space_before_the_colon": refused(request("GET /", "A : b")),
    "space_before_the_colon_of_a_length": refused(request("GET /", "Content-Length : 0")),
    "space_before_the_colon_of_a_coding": refused(
        request("GET /", "Transfer-Encoding : chunked", body=b"0\r\n\r\n")),
    "space_before_the_colon_of_connection": refused(request("GET /", "Connection : close")),
    "no_name": refused(request("GET /", ": b")),
    "no_colon": refused(request("GET /", "A")),
    "bare_cr_in_a_value": refused(request("GET /", "A: b\rC: d")),
    "bare_cr_before_a_value": refused(request("GET /", "A:\rb")),
    "bare_cr_in_the_target": refused(request("GET /\ra")),
    "bare_cr_first": refused(b"\r" + GET),
    "bare_cr_for_the_last_line": refused(GET[:-1]),
    "bare_lf": refused(request("GET /", "A: b\nC: d")),
    "bare_lf_after_the_request_line": refused(b"GET / HTTP/1.1\nHost: a\r\n\r\n"),
    "nul_in_a_value": refused(request("GET /", "A: b\0")),
    "nul_in_a_name": refused(request("GET /", "A\0: b")),
    "nul_in_the_target": refused(request("GET /\0")),
    "nul_in_the_method": refused(request("G\0T /")),
    "conflicting_lengths": refused(with_length(3, 2)),
    "listed_lengths": refused(with_length("3, 2")),
    "spaced_length": refused(with_length("0 3")),
    "plus_length": refused(with_length("+3")),
    "minus_length": refused(with_length("-3")),
    "hex_length": refused(with_length("0x3")),
    "empty_length": refused(with_length("")),
    "overflowing_length": refused(with_length(2**64 + 3)),
    "length_then_chunking": refused(request("GET /", "Content-Length: 5", CHUNKED,
                                            body=b"0\r\n\r\n")),
    "chunking_then_length": refused(request("GET /", CHUNKED, "Content-Length: 5",
                                            body=b"0\r\n\r\n")),
    "chunking_in_http_1_0": refused(f"GET / HTTP/1.0\r\n{CHUNKED}\r\n\r\n0\r\n\r\n".encode()),
    "chunking_twice": refused(request("GET /", CHUNKED, CHUNKED, body=b"0\r\n\r\n")),
    "chunking_is_not_last": refused(request("GET /", CHUNKED + ", gzip", body=b"0\r\n\r\n")),
    "empty_coding": refused(request("GET /", "Transfer-Encoding:")),
    "chunk_with_no_size": refused(in_chunks(b";a\r\n\r\n")),
    "chunk_with_a_signed_size": refused(in_chunks(b"+1\r\nx\r\n0\r\n\r\n", "POST /echo")),
    "chunk_with_two_sizes": refused(in_chunks(b"0 1\r\nx\r\n0\r\n\r\n")),
    "chunk_with_an_overflowing_size": refused(in_chunks(b"10000000000000001\r\nx\r\n0\r\n\r\n")),
    "chunk_longer_than_its_size": refused(in_chunks(b"1\r\nxyz0\r\n\r\n")),
    "bare_lf_in_a_chunk_extension": refused(in_chunks(b"1;a\nx\r\n0\r\n\r\n")),
    **{f"chunk_line_{line!r}": refused(in_chunks(line + b"\r\nab\r\n0\r\n\r\n"))
       for line in (b"2;", b"2; ", b"2 ", b"2;;a", b"2;a;", b"2;=b", b"2;a=", b"2;a b", b"2;a=b c",
                    b'2;a="b', b'2;a="b"c', b'2;a="\0"', b"2;a=\xff")},
    "bare_cr_after_a_chunk_size": refused(in_chunks(b"1\rxx\r\n0\r\n\r\n")),
    "folded_trailer": refused(in_chunks(b"0\r\nA: b\r\n c\r\n\r\n")),
    "fragment": refused(request("GET /#a")),
    "star_for_get": refused(request("GET *")),
    "other_scheme": refused(request("GET ftp://a/")),
    "space_in_the_target": refused(request("GET /a b")),
    "two_spaces": refused(request("GET  /")),
    "no_version": refused(b"GET /\r\n"),
    "other_protocol": refused(b"GET / RTSP/1.0\r\n\r\n"),
    "tls_hello": refused(b"\x16\x03\x01"),
    "fault_after_a_good_request": closed(GET + with_host(b"/"), GREETING, Answer(400)),
    "unknown_expectation": refused(request("GET /", "Expect: more"), 417),
    "unknown_method": refused(request("BREW /"), 501),
    "connect": refused(request("CONNECT a:443"), 501),
    "unknown_coding": refused(request("GET /", "Transfer-Encoding: gzip, chunked"), 501),
    "http_2": refused(b"GET / HTTP/2.0\r\n\r\n", 505),
}


def check(test, client, conversation):
    """Takes the replies from a `client` that has sent the conversation."""
    for answer in conversation.answers:
        reply = client.take_head() if answer.head_only else client.take_reply()
        test.assertEqual(reply.status, answer.status)
        test.assertEqual({name: reply.fields.get(name) for name in answer.fields}, answer.fields)
        test.assertEqual("Date" in reply.fields, reply.status != 100)
        if reply.status == 400:
            test.assertRegex(reply.body, rb"^400 Bad Request: \w")
        if answer.body is not None:
            test.assertEqual(reply.body, answer.body)
    if conversation.closes:
        test.assertEqual(client.take_rest(), b"")
    else:
        test.assert_serves(client)


def converse(test, server, scripts):
    """Plays {label: (conversation, pieces)} side by side, each on a connection of its own.

    The server must have one thread. A request on a further connection follows each round of pieces,
    so that the server reads a piece before the next is sent.
    """
    pacer = server.connect()
    clients = {label: server.connect(test.http).shake_hands() for label in scripts}
    for turn in range(max(len(pieces) for _, pieces in scripts.values())):
        for label, (_, pieces) in scripts.items():
            if turn < len(pieces) and not clients[label].ended:
                clients[label].send(pieces[turn])
                clients[label].pull()
        test.assert_serves(pacer)
    for label, (conversation, _) in scripts.items():
        with test.subTest(label):
            check(test, clients[label], conversation)
    server.hang_up()
