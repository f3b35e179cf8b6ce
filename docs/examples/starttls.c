/* An SMTP sink that offers STARTTLS. It accepts any mail, prints its size and throws it away.
 *
 *   cc starttls.c -o starttls $(pkg-config --cflags --libs weir-libevent weir-openssl)
 *   ./starttls 2525 cert.pem key.pem
 *   openssl s_client -starttls smtp -crlf -connect 127.0.0.1:2525
 *
 * Port 0 picks a free one. SIGTERM ends it.
 */
#include <strings.h>

#include "serve_tls.h"

enum {
    MAX_COMMAND = 512,
    IDLE_MS = 5 * 60 * 1000,
    LINGER_MS = 2000
};

/* How far the client has come. */
enum stage {
    CONNECTED,
    GREETED,
    HAS_SENDER,
    HAS_RECIPIENT,
    IN_MESSAGE
};

struct session {
    enum stage stage;
    bool secure;
    size_t message_length;
};

static struct server server;
static SSL_CTX *tls;

/* Returns false if the stream has ended instead. */
static bool reply(weir_stream *stream, const char *text)
{
    const int error = weir_stream_write(stream, text, strlen(text));

    if (error)
        weir_stream_reset(stream, error);
    return !error;
}

static bool quit(weir_stream *stream, const char *text)
{
    reply(stream, text);
    weir_stream_close(stream, LINGER_MS);
    return false;
}

/* The upgrade takes all input that is left for the handshake. So a command that an attacker has
 * slipped in after STARTTLS can't pass for one that came over TLS. */
static bool secure(weir_stream *stream, struct session *session)
{
    reply(stream, "220 Ready to start TLS\r\n");
    start_tls(stream, server.pool, tls);
    *session = (struct session){.secure = true}; /* What was said in the clear counts no more. */
    return false;
}

static bool is_command(const char *line, const char *verb)
{
    const size_t length = strlen(verb);

    return !strncasecmp(line, verb, length) && (!line[length] || line[length] == ' ');
}

/* Goes on to the stage `next`, if the command is `allowed` now. */
static bool advance(weir_stream *stream, struct session *session, bool allowed, enum stage next)
{
    if (!allowed)
        return reply(stream, "503 Bad sequence of commands\r\n");
    session->stage = next;
    session->message_length = 0;
    return reply(stream, next == IN_MESSAGE ? "354 End with a lone dot\r\n" : "250 OK\r\n");
}

/* Like take_message_line, returns true if another line may follow. */
static bool take_command(weir_stream *stream, struct session *session, weir_chain *input)
{
    char line[MAX_COMMAND];
    const ssize_t length = weir_chain_remove_line(input, WEIR_EOL_LF_OR_CRLF, line, sizeof line);
    const enum stage stage = session->stage;

    if (length < 0)
        return length == -EMSGSIZE && quit(stream, "500 Line too long\r\n");
    if (is_command(line, "EHLO") && !session->secure) {
        session->stage = GREETED;
        return reply(stream, "250-localhost\r\n250 STARTTLS\r\n");
    }
    if (is_command(line, "EHLO") || is_command(line, "HELO")) {
        session->stage = GREETED;
        return reply(stream, "250 localhost\r\n");
    }
    if (is_command(line, "STARTTLS"))
        return session->secure ? reply(stream, "503 TLS is on\r\n") : secure(stream, session);
    if (is_command(line, "MAIL"))
        return advance(stream, session, stage == GREETED, HAS_SENDER);
    if (is_command(line, "RCPT"))
        return advance(stream, session, stage >= HAS_SENDER, HAS_RECIPIENT);
    if (is_command(line, "DATA"))
        return advance(stream, session, stage == HAS_RECIPIENT, IN_MESSAGE);
    if (is_command(line, "RSET"))
        return advance(stream, session, true, stage == CONNECTED ? CONNECTED : GREETED);
    if (is_command(line, "NOOP"))
        return advance(stream, session, true, stage);
    if (is_command(line, "QUIT"))
        return quit(stream, "221 Bye\r\n");
    return reply(stream, "500 Unknown command\r\n");
}

static bool take_message_line(weir_stream *stream, struct session *session, weir_chain *input)
{
    const ssize_t length = weir_chain_find_line(input, WEIR_EOL_CRLF, NULL);
    char first = 0;

    if (length < 0)
        return false;
    weir_chain_peek(input, 0, &first, 1);
    weir_chain_drain(input, (size_t)length);
    if (first != '.' || length > 3) {
        session->message_length += (size_t)length - (first == '.'); /* The client doubled it. */
        return true;
    }
    printf("%zu bytes %s\n", session->message_length, session->secure ? "over TLS" : "in clear");
    fflush(stdout);
    return advance(stream, session, true, GREETED);
}

static void on_read(weir_stream *stream, weir_chain *input, void *context)
{
    struct session *session = context;

    while (session->stage == IN_MESSAGE ? take_message_line(stream, session, input)
                                        : take_command(stream, session, input)) {
    }
}

static void on_close(weir_stream *stream, int error, void *session)
{
    (void)stream, (void)error;
    free(session);
}

/* These have no on_open, which would be called again at the end of the handshake. */
static const weir_stream_handlers in_session = {
    .size = sizeof in_session, .on_read = on_read, .on_close = on_close};

static void greet(weir_stream *stream, void *unused)
{
    struct session *session = calloc(1, sizeof *session);

    (void)unused;
    if (!session) {
        quit(stream, "421 Try again later\r\n");
        return;
    }
    weir_stream_set_handlers(stream, &in_session, session);
    weir_stream_set_timeout(stream, WEIR_TIMEOUT_IDLE, IDLE_MS);
    reply(stream, "220 localhost ESMTP\r\n");
}

int main(int argc, char **argv)
{
    static const weir_stream_handlers at_first = {.size = sizeof at_first, .on_open = greet};

    if (argc != 4) {
        fprintf(stderr, "usage: starttls PORT CERT KEY\n");
        return EXIT_FAILURE;
    }
    tls = load_tls(argv[2], argv[3]);
    server_open(&server, "starttls", argv[1], &at_first);
    event_base_dispatch(server.base);

    server_close(&server);
    SSL_CTX_free(tls);
    return EXIT_SUCCESS;
}
