/* Streams on real threads, real timers and TCP, plain and over TLS: echoes that move to the next
 * loop at every chance, while another thread posts to them, and whose clients check every byte. The
 * echo opens with a file, so part of that is always among the unsent bytes that move.
 */
#include "fixture.h"

#include <event2/event.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>
#include <weir/event.h>
#include <weir/openssl.h>

#include "tls_contexts.h"

enum {
    LOOPS = 3,
    CLIENTS = 4,
    FILE_LENGTH = 1000000,
    MESSAGE_MAX = 40000,
    LETTERS = 2000
};

static struct worker {
    pthread_t thread;
    struct event_base *base;
    weir_loop *loop;
    weir_mailbox *mailbox;
} workers[LOOPS];

static struct echo {
    pthread_t client;
    int client_fd;
    bool intact; /* The client got exactly what it should. */
    weir_mailbox *mailbox;
    /* No lock guards these, so ThreadSanitizer sees any two loops that use a stream at once. */
    size_t worker, moves, letters_with_stream, misplaced;
    int error;
    atomic_size_t letters, closes;
} echoes[CLIENTS];

struct letter {
    struct echo *echo;
    size_t number;
};

static uint8_t noise[FILE_LENGTH];
static bool with_tls;

static void check_thread(weir_stream *stream, void *context)
{
    struct echo *echo = context;

    (void)stream;
    echo->misplaced += !pthread_equal(pthread_self(), workers[echo->worker].thread);
}

static void move_on(weir_stream *stream, struct echo *echo)
{
    check_thread(stream, echo);
    echo->misplaced +=
        weir_stream_move(stream, workers[++echo->moves % LOOPS].mailbox, check_thread) != 0;
    echo->worker = echo->moves % LOOPS;
}

/* Echoes a part, so that input is left to move. */
static void on_read(weir_stream *stream, weir_chain *input, void *echo)
{
    const size_t length = smaller(weir_chain_length(input), MESSAGE_MAX / 8);

    if (weir_chain_move(weir_stream_output(stream), input, length))
        abort();
    move_on(stream, echo);
}

static void on_close(weir_stream *stream, int error, void *context)
{
    struct echo *echo = context;

    check_thread(stream, echo);
    echo->closes++;
    echo->error = error;
}

static void read_letter(weir_stream *stream, void *context)
{
    const struct letter *letter = context;
    struct echo *echo = letter->echo;

    echo->misplaced += letter->number != echo->letters;
    echo->letters_with_stream += stream != NULL;
    if (stream && letter->number % 8 == 0)
        move_on(stream, echo);
    echo->letters++;
}

static bool hear(SSL *ssl, int fd, const uint8_t *expected, size_t length)
{
    uint8_t bytes[16 * KIB];

    for (size_t done = 0; done < length;) {
        const size_t most = smaller(length - done, sizeof bytes);
        const ssize_t got = ssl ? SSL_read(ssl, bytes, (int)most) : read(fd, bytes, most);

        if (got <= 0 || memcmp(bytes, expected + done, (size_t)got) != 0)
            return false;
        done += (size_t)got;
    }
    return true;
}

static void *converse(void *context)
{
    struct echo *echo = context;
    const int fd = echo->client_fd;
    uint64_t seed = (uint64_t)(echo - echoes) + 1;
    SSL *ssl = with_tls ? SSL_new(client_context) : NULL;
    bool intact = !ssl || (SSL_set_fd(ssl, fd) && SSL_connect(ssl) == 1);

    intact = intact && hear(ssl, fd, noise, FILE_LENGTH);
    for (size_t round = fixture_rounds(200); intact && round; round--) {
        const uint8_t *message = noise + fixture_random(&seed, 1000);
        const size_t length = 1 + fixture_random(&seed, MESSAGE_MAX);
        const ssize_t sent =
            ssl ? SSL_write(ssl, message, (int)length) : write(fd, message, length);

        intact = sent == (ssize_t)length && hear(ssl, fd, message, length);
    }
    if (ssl)
        intact = intact && SSL_shutdown(ssl) == 0 && SSL_shutdown(ssl) == 1;
    else
        intact = intact && !shutdown(fd, SHUT_WR) && read(fd, &seed, 1) == 0;
    echo->intact = intact;
    SSL_free(ssl);
    close(fd);
    return NULL;
}

static void open_echo(struct echo *echo, weir_pool *pool, int file)
{
    static const weir_stream_handlers handlers = {
        .size = sizeof handlers, .on_read = on_read, .on_close = on_close};
    int ends[2];

    fixture_tcp_ends(ends);
    *echo = (struct echo){.client_fd = ends[1]};
    const int fd = ends[0];

    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    setsockopt(echo->client_fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    weir_stream *stream = weir_stream_create(
        workers[0].loop,
        with_tls ? weir_tls_transport_create(pool, fd, server_context, WEIR_TLS_SERVER)
                 : weir_socket_transport_create(fd),
        &handlers, echo);

    assert_int_equal(weir_chain_append_file(weir_stream_output(stream), file, 0, FILE_LENGTH), 0);
    assert_non_null(echo->mailbox = weir_stream_mailbox(stream));
}

static pthread_barrier_t all_started;

/* Returns by itself, once no mailbox and no stream is left. */
static void *run_worker(void *context)
{
    struct worker *worker = context;

    pthread_barrier_wait(&all_started);
    event_base_dispatch(worker->base);
    return NULL;
}

static void post_letters(void)
{
    static struct letter letters[CLIENTS][LETTERS];

    for (size_t number = 0; number < fixture_rounds(LETTERS); number++) {
        for (size_t i = 0; i < CLIENTS; i++) {
            letters[i][number] = (struct letter){&echoes[i], number};
            assert_int_equal(weir_mailbox_post(echoes[i].mailbox, read_letter, &letters[i][number]),
                             0);
        }
        /* The first letters are sure to find their streams open. */
        if (number == 0)
            pthread_barrier_wait(&all_started);
        if (number % 4 == 0)
            usleep(50);
    }
    /* A letter may move its stream, which needs the workers' mailboxes. */
    for (size_t i = 0; i < CLIENTS; i++) {
        while (echoes[i].letters < fixture_rounds(LETTERS))
            usleep(1000);
        weir_mailbox_release(echoes[i].mailbox);
    }
}

static void run_echoes(weir_pool *pool)
{
    const int file = memfd_create("noise", 0);

    assert_int_equal(write(file, noise, sizeof noise), sizeof noise);
    pthread_barrier_init(&all_started, NULL, LOOPS + 1);
    for (struct worker *worker = workers; worker < workers + LOOPS; worker++) {
        worker->base = event_base_new();
        worker->loop = weir_loop_create(worker->base, pool);
        worker->mailbox = weir_loop_mailbox(worker->loop);
        assert_int_equal(pthread_create(&worker->thread, NULL, run_worker, worker), 0);
    }
    for (struct echo *echo = echoes; echo < echoes + CLIENTS; echo++) {
        open_echo(echo, pool, file);
        assert_int_equal(pthread_create(&echo->client, NULL, converse, echo), 0);
    }
    close(file);
    post_letters();
    for (size_t i = 0; i < CLIENTS; i++)
        pthread_join(echoes[i].client, NULL);
    for (size_t i = 0; i < CLIENTS; i++) {
        while (!echoes[i].closes)
            usleep(1000);
    }
    for (size_t i = 0; i < LOOPS; i++)
        weir_mailbox_release(workers[i].mailbox);
    for (struct worker *worker = workers; worker < workers + LOOPS; worker++) {
        pthread_join(worker->thread, NULL);
        weir_loop_destroy(worker->loop);
        event_base_free(worker->base);
    }
    for (struct echo *echo = echoes; echo < echoes + CLIENTS; echo++) {
        assert_true(echo->intact);
        assert_int_equal(echo->misplaced, 0);
        assert_int_equal(echo->closes, 1);
        assert_int_equal(echo->error, 0);
        assert_true(echo->moves > fixture_rounds(200) && echo->letters_with_stream > 0);
    }
    pthread_barrier_destroy(&all_started);
}

static void plain_streams_lose_no_byte_and_no_letter_as_they_move(void **state)
{
    with_tls = false;
    run_echoes(*state);
}

static void tls_streams_lose_no_byte_and_no_letter_as_they_move(void **state)
{
    with_tls = true;
    run_echoes(*state);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        POOL_TEST(plain_streams_lose_no_byte_and_no_letter_as_they_move),
        POOL_TEST(tls_streams_lose_no_byte_and_no_letter_as_they_move),
    };
    uint64_t seed = 1;

    for (size_t i = 0; i < sizeof noise; i++)
        noise[i] = (uint8_t)fixture_random(&seed, 256);
    return cmocka_run_group_tests(tests, make_contexts, free_contexts);
}
