/* TLS streams and what isn't a socket's bytes: files in their output, and pipes. */
#include "tls_fixture.h"

#include <fcntl.h>
#include <openssl/err.h>
#include <signal.h>

enum {
    HEAD = 100,
    FILE_LENGTH = 3000000
};

/* Queues HEAD bytes and then `length` from a file, which it returns. */
static int queue_file(struct recorder *recorder, size_t length)
{
    recorder_write(recorder, HEAD);
    return recorder_write_file(recorder, length);
}

static SSL *open_server(struct recorder *recorder)
{
    recorder_attach_tls(recorder, false);
    return meet(recorder);
}

TEST(a_file_larger_than_the_cap_is_encrypted_piece_by_piece)
{
    struct recorder recorder = {0};

    env_restart_capped(2 * MIB);
    SSL *ssl = open_server(&recorder);

    close(queue_file(&recorder, FILE_LENGTH));
    recorder_write(&recorder, HEAD);
    run_until_quiet();
    assert_in_range(fixture_stats(env.pool).live_bytes, 1, 256 * KIB);
    hear(ssl, &recorder.peer);
    assert_int_equal(recorder.peer.received, HEAD + FILE_LENGTH + HEAD);
    part(ssl, &recorder);
}

TEST(a_file_that_shrinks_ends_its_stream_with_no_close_notify)
{
    struct recorder recorder = {0};
    SSL *ssl = open_server(&recorder);
    const int file = queue_file(&recorder, FILE_LENGTH);
    uint8_t bytes[16 * KIB];

    weir_stream_shutdown(recorder.stream);
    assert_int_equal(ftruncate(file, MIB), 0);
    for (int length; run_until_quiet(), (length = SSL_read(ssl, bytes, sizeof bytes)) > 0;) {
        assert_memory_equal(bytes, pattern_at(recorder.peer.received), (size_t)length);
        recorder.peer.received += (size_t)length;
    }
    assert_int_equal(ERR_GET_REASON(ERR_get_error()), SSL_R_UNEXPECTED_EOF_WHILE_READING);
    assert_int_equal(recorder.error, -ENODATA);
    assert_in_range(recorder.peer.received, 1, MIB);
    ERR_clear_error();
    part(ssl, &recorder);
    close(file);
}

TEST(a_file_that_is_queued_before_an_upgrade_goes_out_plain)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    close(queue_file(&recorder, FILE_LENGTH));
    assert_int_equal(
        weir_stream_upgrade(recorder.stream,
                            weir_tls_upgrade_create(env.pool, server_context, WEIR_TLS_SERVER)),
        0);
    peer_drain(&recorder.peer);
    assert_int_equal(recorder.peer.received, HEAD + FILE_LENGTH);

    SSL *ssl = meet(&recorder);

    recorder_write(&recorder, HEAD);
    assert_int_equal(hear(ssl, &recorder.peer), 1);
    part(ssl, &recorder);
}

TEST(a_pipe_is_refused_at_once_and_left_as_it_was)
{
    int ends[2];

    assert_int_equal(pipe(ends), 0);
    assert_null(tls_transport(ends[0], false));
    assert_int_equal(errno, ENOTSOCK);
    assert_int_equal(fcntl(ends[0], F_GETFL), O_RDONLY);
    close(ends[0]);
    close(ends[1]);
}

TEST(a_file_that_shrinks_before_an_upgrade_is_a_reset_to_the_peer)
{
    struct recorder recorder = {0};

    recorder_open_tcp(&recorder);

    const int file = queue_file(&recorder, FILE_LENGTH);

    assert_int_equal(
        weir_stream_upgrade(recorder.stream,
                            weir_tls_upgrade_create(env.pool, server_context, WEIR_TLS_SERVER)),
        0);
    assert_int_equal(ftruncate(file, 50000), 0);
    TICK_UNTIL((peer_receive(&recorder.peer), recorder.peer.error || recorder.peer.eof));
    assert_true(recorder.error == -ENODATA && recorder.peer.error == ECONNRESET);
    part(NULL, &recorder);
    close(file);
}

TEST(records_pass_whole_over_a_socket_that_carries_messages)
{
    struct recorder client = {.to_send = MIB}, server = {0};
    int fds[2];

    assert_int_equal(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, fds), 0);
    recorder_attach(&client, env.loop, tls_transport(fds[0], true));
    recorder_attach(&server, env.loop, tls_transport(fds[1], false));
    run_until_quiet();
    assert_true(server.received == MIB && server.eofs == 1);
    recorder_finish(&client);
    recorder_finish(&server);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(a_file_larger_than_the_cap_is_encrypted_piece_by_piece),
        STREAM_TEST(a_file_that_shrinks_ends_its_stream_with_no_close_notify),
        STREAM_TEST(a_file_that_is_queued_before_an_upgrade_goes_out_plain),
        STREAM_TEST(a_pipe_is_refused_at_once_and_left_as_it_was),
        STREAM_TEST(a_file_that_shrinks_before_an_upgrade_is_a_reset_to_the_peer),
        STREAM_TEST(records_pass_whole_over_a_socket_that_carries_messages),
    };

    signal(SIGPIPE, SIG_IGN); /* The plain SSL answers a cut with an alert. */
    return cmocka_run_group_tests(tests, make_contexts, free_contexts);
}
