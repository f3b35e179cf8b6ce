/* Random conversations over TCP on loopback, with half-closes, resets, pauses, full buffers and
 * late bytes. Each is held three times between a near and a far end:
 *
 *   direct    both ends are plain programs, which call the socket or OpenSSL themselves
 *   stream    the near end is a stream
 *   relayed   both ends are plain programs, with a relay between them
 *
 * The first is the oracle: the ends must hear the same in the other two. A plain program is stepped
 * instead of blocking, so that one thread can run many, but makes the calls that a blocking one
 * would.
 *
 * To search further, give a first seed and a count as arguments.
 */
#include <openssl/err.h>
#include <signal.h>

#include "tls_fixture.h"

enum {
    AT_ONCE = 30
};

static uint64_t first_seed = 1;
static size_t seed_count = 60;
static bool in_bulk;        /* Both ends send much, in pieces that a relay splices. */
static weir_budget *budget; /* For every stream but a relay's second, or NULL. */

/* What an end does once it has sent its bytes. */
enum ending {
    HALF_CLOSES,
    CLOSES,     /* Near end only: it wants no more input. */
    SENDS_LATE, /* Far end only: a byte now and then, until its input ends. */
    RESETS,     /* Far end only, like the next: once its bytes are acknowledged. */
    HALF_CLOSES_RESETS
};

struct end {
    /* The script. */
    enum ending ending;
    size_t length, piece, pause_in_100;
    int buffer_size; /* Of its socket, or 0 for the default. */
    bool never_reads;
    uint64_t seed;

    /* A plain program has `fd` and perhaps `ssl`. */
    int fd;
    SSL *ssl;
    weir_stream *stream;
    size_t sent, pause_left;
    bool is_amid_write, shut_down, cannot_send, input_over, done;
    int send_error;

    /* What it heard. */
    size_t received;
    bool clean_end;
    int close_error;
};

enum route {
    DIRECT,
    STREAM,
    RELAYED,
    ROUTE_COUNT
};

struct conversation {
    struct end near, far;
    bool relaying;
};

static struct end random_end(uint64_t *seed)
{
    static const size_t lengths[] = {10, 5 * KIB, 100 * KIB, 600 * KIB};
    const size_t length =
        (in_bulk ? 400 * KIB : 1) + fixture_random(seed, lengths[fixture_random(seed, 4)]);

    return (struct end){
        .length = length,
        .piece = smaller(1 + length / (1 + fixture_random(seed, in_bulk ? 8 : 20)), PATTERN_SPAN),
        .pause_in_100 = fixture_random(seed, 3) * 10,
        .buffer_size = fixture_random(seed, 2) ? 64 * KIB : 0,
        .seed = fixture_random(seed, SIZE_MAX),
        .fd = -1,
    };
}

static struct conversation random_conversation(uint64_t seed)
{
    static const enum ending far_endings[] = {HALF_CLOSES, SENDS_LATE, RESETS, HALF_CLOSES_RESETS};
    struct conversation made = {.near = random_end(&seed)};

    made.far = random_end(&seed);
    made.far.ending = far_endings[fixture_random(&seed, 4)];
    if (made.far.ending == SENDS_LATE || (made.far.ending == HALF_CLOSES && seed % 3 == 0))
        made.near.ending = CLOSES;
    /* Its bytes must fit in the other end's kernel, or it would wait for ever to reset. */
    made.far.never_reads = made.far.ending >= RESETS && made.far.length <= 5 * KIB && seed % 2;
    return made;
}

static bool is_pausing(struct end *end)
{
    if (end->pause_left)
        end->pause_left--;
    else if (fixture_random(&end->seed, 100) < end->pause_in_100)
        end->pause_left = fixture_random(&end->seed, 12);
    return end->pause_left > 0;
}

static void hear_bytes(struct end *end, const void *bytes, size_t length)
{
    assert_false(end->input_over);
    assert_true(memcmp(bytes, pattern_at(end->received), length) == 0);
    end->received += length;
}

/* ---- A plain program ---- */

/* Turns the result of an SSL call into that of a system call. */
static ssize_t as_system_call(const struct end *end, int result)
{
    const int saved = errno;
    const int error = SSL_get_error(end->ssl, result);

    ERR_clear_error();
    if (error == SSL_ERROR_NONE || error == SSL_ERROR_ZERO_RETURN)
        return error ? 0 : result;
    if (error == SSL_ERROR_WANT_READ)
        errno = EAGAIN;
    else if (error == SSL_ERROR_WANT_WRITE || (error == SSL_ERROR_SYSCALL && saved != EAGAIN))
        errno = saved;
    else
        errno = EPROTO;
    return -1;
}

/* OpenSSL 4 reads no more once a write has failed. This end must, to see all that was sent to it,
 * so OpenSSL is told to retry, and errno tells the rest. */
static long hide_failed_write(BIO *bio, int operation, const char *bytes, size_t length, int number,
                              long argument, int result, size_t *moved)
{
    (void)bytes, (void)length, (void)number, (void)argument, (void)moved;
    if (operation == (BIO_CB_WRITE | BIO_CB_RETURN) && result <= 0)
        BIO_set_retry_write(bio);
    return result;
}

static void plain_send(struct end *end, size_t length)
{
    const void *bytes = pattern_at(end->sent);
    const ssize_t result = end->ssl ? as_system_call(end, SSL_write(end->ssl, bytes, (int)length))
                                    : write(end->fd, bytes, length);

    end->is_amid_write = result < 0;
    if (result > 0) {
        end->sent += (size_t)result;
    } else if (result == 0 || errno != EAGAIN) {
        end->cannot_send = true;
        end->send_error = errno;
    }
}

static void plain_shut_down(struct end *end)
{
    const int result = end->ssl ? SSL_shutdown(end->ssl) : 0;

    if (result < 0 && as_system_call(end, result) < 0 && errno == EAGAIN)
        return;
    shutdown(end->fd, SHUT_WR);
    end->shut_down = true;
}

static void plain_receive(struct end *end)
{
    static uint8_t bytes[16 * KIB];
    ssize_t result = 1;

    for (int i = 0; i < 4 && result > 0; i++) {
        result = end->ssl ? as_system_call(end, SSL_read(end->ssl, bytes, sizeof bytes))
                          : read(end->fd, bytes, sizeof bytes);
        if (result > 0)
            hear_bytes(end, bytes, (size_t)result);
    }
    end->input_over = result == 0 || (result < 0 && errno != EAGAIN);
    /* The kernel tells of a reset once. If a write was told, the input only seems to end. */
    end->clean_end = result == 0 && (end->ssl || end->send_error != ECONNRESET);
}

static void step_plain(struct end *end)
{
    if (end->ssl && !SSL_is_init_finished(end->ssl) && !end->sent && !end->received) {
        if (as_system_call(end, SSL_do_handshake(end->ssl)) < 0)
            assert_int_equal(errno, EAGAIN);
        else
            BIO_set_callback_ex(SSL_get_wbio(end->ssl), hide_failed_write);
        return;
    }
    const bool sends_late = end->ending == SENDS_LATE && (!end->input_over || end->is_amid_write);

    if (!end->cannot_send && end->sent < end->length)
        plain_send(end, smaller(end->piece, end->length - end->sent));
    else if (!end->cannot_send && sends_late)
        plain_send(end, 1);
    else if (!end->cannot_send && !end->shut_down && end->ending != RESETS)
        plain_shut_down(end);
    if (!end->input_over && !end->never_reads && !is_pausing(end))
        plain_receive(end);

    if (end->ending < RESETS)
        end->done = end->input_over && (end->shut_down || end->cannot_send);
    else
        end->done = end->sent == end->length && (end->shut_down || end->ending == RESETS) &&
                    !unacknowledged_bytes(end->fd);
    if (end->done) {
        if (end->ending < RESETS)
            close(end->fd);
        else
            close_with_reset(end->fd);
        SSL_free(end->ssl);
    }
}

/* ---- The same program on a stream ---- */

static void on_read(weir_stream *stream, weir_chain *input, void *context)
{
    struct end *end = context;

    assert_int_equal(end->pause_left, 0);
    while (weir_chain_length(input)) {
        const weir_slice slice = weir_chain_slice_at(input, 0);

        hear_bytes(end, slice.data, slice.length);
        weir_chain_drain(input, slice.length);
        if (is_pausing(end)) {
            weir_stream_pause(stream);
            return;
        }
    }
}

static void on_eof(weir_stream *stream, void *context)
{
    struct end *end = context;

    (void)stream;
    end->input_over = end->clean_end = true;
}

static void on_close(weir_stream *stream, int error, void *context)
{
    struct end *end = context;

    (void)stream;
    end->done = true;
    end->close_error = error;
    /* A pause keeps on_eof back, but with no byte left to read it doesn't keep on_close back. */
    end->clean_end |= end->pause_left && error == -EPIPE;
}

static const weir_stream_handlers handlers = {
    .size = sizeof handlers, .on_read = on_read, .on_eof = on_eof, .on_close = on_close};

static void step_stream(struct end *end)
{
    const size_t length = smaller(end->piece, end->length - end->sent);

    if (length) {
        assert_int_equal(weir_stream_write(end->stream, pattern_at(end->sent), length), 0);
        end->sent += length;
    } else if (end->ending == CLOSES) {
        weir_stream_close(end->stream, end->length % 2 ? 5 : 0);
    } else {
        weir_stream_shutdown(end->stream);
    }
    if (is_pausing(end))
        weir_stream_pause(end->stream);
    else
        weir_stream_resume(end->stream);
}

/* ---- Holding conversations ---- */

static void size_buffers(int fd, int size)
{
    if (size) {
        setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &size, sizeof size);
        setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &size, sizeof size);
    }
}

static void start_plain(struct end *end, int fd, bool tls, bool is_client)
{
    end->fd = fd;
    if (!tls)
        return;
    end->ssl = SSL_new(is_client ? client_context : server_context);
    SSL_set_fd(end->ssl, fd);
    (is_client ? SSL_set_connect_state : SSL_set_accept_state)(end->ssl);
}

static weir_stream *start_stream(struct end *end, int fd, bool tls, bool is_client)
{
    weir_transport *transport = (tls ? tls_transport : plain_transport)(fd, is_client);
    weir_stream *stream = weir_stream_create(env.loop, transport, &handlers, end);

    if (end)
        assert_int_equal(weir_stream_set_budget(stream, budget), 0);
    return stream;
}

static void on_relayed(weir_relay *relay, int error, void *context)
{
    struct conversation *conversation = context;

    (void)relay;
    conversation->relaying = false;
    conversation->near.close_error = error;
}

static void start(struct conversation *conversation, enum route route, bool tls)
{
    struct end *near = &conversation->near, *far = &conversation->far;
    const bool far_is_client = far->seed % 2;
    int fds[2];

    tcp_pair(fds);
    size_buffers(fds[0], near->buffer_size);
    size_buffers(fds[1], far->buffer_size);
    start_plain(far, fds[1], tls, far_is_client);
    if (route == STREAM) {
        near->stream = start_stream(near, fds[0], tls, !far_is_client);
        return;
    }
    if (route == RELAYED) {
        weir_stream *far_side = start_stream(NULL, fds[0], tls, !far_is_client);

        assert_int_equal(weir_stream_set_budget(far_side, budget), 0);
        tcp_pair(fds);
        size_buffers(fds[0], near->buffer_size);
        size_buffers(fds[1], far->buffer_size);
        conversation->relaying = weir_relay_create(
            far_side, start_stream(NULL, fds[1], tls, far_is_client), on_relayed, conversation);
    }
    start_plain(near, fds[0], tls, !far_is_client);
}

/* Returns true once the conversation is over. */
static bool step(struct conversation *conversation)
{
    struct end *near = &conversation->near, *far = &conversation->far;

    if (!near->done)
        (near->stream ? step_stream : step_plain)(near);
    if (!far->done)
        step_plain(far);
    return near->done && far->done && !conversation->relaying;
}

static void compare(const struct end *heard, const struct end *oracle, uint64_t seed, int route)
{
    if (heard->received != oracle->received || heard->clean_end != oracle->clean_end)
        fail_msg("seed %lu, route %d: %zu bytes and clean end %d, but the oracle got %zu and %d",
                 (unsigned long)seed, route, heard->received, heard->clean_end, oracle->received,
                 oracle->clean_end);
}

/* What an end heard is compared only if it read to the end, since otherwise timing decides it. */
static void judge(const struct conversation held[ROUTE_COUNT], uint64_t seed)
{
    const struct conversation *oracle = &held[DIRECT];

    for (int route = STREAM; route < ROUTE_COUNT; route++) {
        const struct end *near = &held[route].near, *far = &held[route].far;

        if (near->ending != CLOSES) {
            assert_int_equal(oracle->near.received, far->length);
            compare(near, &oracle->near, seed, route);
        }
        if (far->ending < RESETS) {
            assert_int_equal(oracle->far.received, near->length);
            compare(far, &oracle->far, seed, route);
        }
        if ((far->ending < RESETS && near->close_error) ||
            (far->ending == RESETS && !near->close_error))
            fail_msg("seed %lu, route %d: ended with %d", (unsigned long)seed, route,
                     near->close_error);
    }
}

/* Returns how many are still going on. Once it is `too_late`, names them. */
static size_t step_all(struct conversation held[][ROUTE_COUNT], size_t count, uint64_t seed,
                       bool too_late)
{
    size_t left = 0;

    for (size_t i = 0; i < count; i++) {
        for (int route = DIRECT; route < ROUTE_COUNT; route++) {
            if (step(&held[i][route]))
                continue;
            left++;
            if (too_late)
                fail_msg("seed %lu, route %d never ends", (unsigned long)(seed + i), route);
        }
    }
    return left;
}

static void hold_conversations(bool tls)
{
    static struct conversation held[AT_ONCE][ROUTE_COUNT];
    const size_t total = larger(fixture_rounds(seed_count), 8);

    for (size_t first = 0; first < total; first += AT_ONCE) {
        const size_t count = smaller(total - first, AT_ONCE);

        for (size_t i = 0; i < count; i++) {
            for (enum route route = DIRECT; route < ROUTE_COUNT; route++) {
                held[i][route] = random_conversation(first_seed + first + i);
                start(&held[i][route], route, tls);
            }
        }
        for (unsigned ms = 0; step_all(held, count, first_seed + first, ms > 20000); ms++)
            tick();
        for (size_t i = 0; i < count; i++)
            judge(held[i], first_seed + first + i);
    }
}

TEST(plain_conversations_go_as_they_would_without_weir)
{
    hold_conversations(false);
}

TEST(so_do_those_that_a_relay_splices)
{
    in_bulk = true;
    hold_conversations(false);
    in_bulk = false;
    assert_true(system_count(CALL_SPLICE) > 4 * fixture_rounds(seed_count));
}

TEST(so_do_those_under_one_budget)
{
    const weir_budget_limits limits = {sizeof limits, 8 * MIB, 20 * MIB, 20 * MIB};

    budget = weir_budget_create(&limits);
    hold_conversations(false);
    hold_conversations(true);
    assert_int_equal(weir_budget_held_bytes(budget), 0);
    weir_budget_release(budget);
    budget = NULL;
}

TEST(tls_conversations_go_as_they_would_without_weir)
{
    for (int version = TLS1_2_VERSION; version <= TLS1_3_VERSION; version++) {
        SSL_CTX_set_max_proto_version(client_context, version);
        hold_conversations(true);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(plain_conversations_go_as_they_would_without_weir),
        STREAM_TEST(so_do_those_that_a_relay_splices),
        STREAM_TEST(so_do_those_under_one_budget),
        STREAM_TEST(tls_conversations_go_as_they_would_without_weir),
    };

    if (argc == 3) {
        first_seed = strtoull(argv[1], NULL, 10);
        seed_count = strtoull(argv[2], NULL, 10);
    }
    signal(SIGPIPE, SIG_IGN); /* For the plain programs. */
    return cmocka_run_group_tests(tests, make_contexts, free_contexts);
}
