/* The TLS transport under streams, against itself and against a plain SSL. */
#include <openssl/err.h>
#include <poll.h>

#include "tls_fixture.h"

/* OpenSSL's blocks that are as large as a record buffer: how many are live, and which to refuse. */
static void *records[64];
static size_t record_count;
static int records_until_refusal = -1;

static void *crypto_malloc(size_t size, const char *file, int line)
{
    extern void *__real_malloc(size_t size);

    (void)file, (void)line;
    if (size < 16 * KIB || !env.loop)
        return __real_malloc(size);
    if (records_until_refusal >= 0 && records_until_refusal-- == 0)
        return NULL;
    return records[record_count++] = __real_malloc(size);
}

static void forget(const void *block)
{
    for (size_t i = 0; i < record_count; i++) {
        if (records[i] == block)
            records[i] = records[--record_count];
    }
}

static void *crypto_realloc(void *block, size_t size, const char *file, int line)
{
    extern void *__real_realloc(void *block, size_t size);

    (void)file, (void)line;
    forget(block);
    return __real_realloc(block, size);
}

static void crypto_free(void *block, const char *file, int line)
{
    (void)file, (void)line;
    forget(block);
    free(block);
}

TEST(bytes_pass_intact_in_both_versions_and_idle_streams_hold_no_buffer)
{
    for (int version = TLS1_2_VERSION; version <= TLS1_3_VERSION; version++) {
        struct recorder client = {0}, echo = {.input_use = ECHOES};

        SSL_CTX_set_max_proto_version(client_context, version);
        assert_true(round_trip(tls_transport, fixture_rounds(4 * MIB)));
        recorder_attach_tls(&client, true);
        recorder_attach(&echo, env.loop, tls_transport(client.peer.fd, false));
        client.peer.fd = -1;
        for (size_t length = 0; length < 100000; length = 10 * length + 5) {
            recorder_write(&client, length);
            run_until_quiet();
            assert_true(echo.opens == 1 && client.received == client.sent);
            assert_int_equal(record_count + fixture_stats(env.pool).live_buffers, 0);
        }
        assert_int_equal(SSL_version(ssl_of(&echo)), version);
        recorder_finish(&client);
        recorder_finish(&echo);
    }
}

TEST(small_writes_share_a_record_and_records_share_a_system_call)
{
    struct recorder recorder = {0};
    weir_buf *buf = weir_buf_alloc(env.pool, 4 * KIB);

    recorder_attach_tls(&recorder, false);

    SSL *ssl = meet(&recorder);

    recorder_write(&recorder, 100);
    memcpy(weir_buf_data(buf), pattern_at(recorder.sent), 4 * KIB);
    weir_chain_append_slice(weir_stream_output(recorder.stream),
                            (weir_slice){buf, weir_buf_data(buf), 4 * KIB});
    weir_buf_release(buf);
    recorder.sent += 4 * KIB;
    recorder_write(&recorder, 100);
    assert_int_equal(hear(ssl, &recorder.peer), 1);
    system_count(CALL_SEND);
    recorder_write(&recorder, 40 * KIB);
    assert_int_equal(hear(ssl, &recorder.peer), 3);
    assert_true(system_count(CALL_SEND) == 1 && recorder.peer.received == recorder.sent);
    part(ssl, &recorder);
}

TEST(long_slices_are_not_copied_together_and_short_ones_fill_records)
{
    struct recorder recorder = {0};

    recorder_attach_tls(&recorder, false);

    SSL *ssl = meet(&recorder);

    for (size_t size = 1000; size <= 10000; size += 9000) {
        for (size_t done = 0; done < 60000; done += size, recorder.sent += size) {
            weir_buf *buf = weir_buf_alloc(env.pool, size);

            memcpy(weir_buf_data(buf), pattern_at(recorder.sent), size);
            weir_chain_append_slice(weir_stream_output(recorder.stream),
                                    (weir_slice){buf, weir_buf_data(buf), size});
            weir_buf_release(buf);
        }
        assert_int_equal(hear(ssl, &recorder.peer), size == 1000 ? 4 : 6);
    }
    assert_int_equal(recorder.peer.received, recorder.sent);
    part(ssl, &recorder);
}

TEST(bulk_is_read_many_records_at_a_time_and_leaves_no_buffer)
{
    struct recorder recorder = {0};

    recorder_attach_tls(&recorder, false);

    SSL *ssl = meet(&recorder);

    for (int i = 0; i < 4; i++) {
        system_count(CALL_RECV);
        say(ssl, &recorder.peer, 120 * KIB);
        run_until_quiet();
    }
    assert_in_range(system_count(CALL_RECV), 1, 2);
    assert_int_equal(recorder.received, recorder.peer.sent);
    assert_int_equal(fixture_stats(env.pool).live_buffers, 0);
    part(ssl, &recorder);
}

TEST(long_output_is_encrypted_only_as_the_peer_takes_it)
{
    struct recorder recorder = {0};

    recorder_attach_tls(&recorder, false);

    SSL *ssl = meet(&recorder);

    recorder_write(&recorder, 4 * MIB);
    run_until_quiet();
    assert_in_range(weir_stream_transport(recorder.stream)->unsent, 1, 120 * KIB);
    hear(ssl, &recorder.peer);
    assert_int_equal(recorder.peer.received, 4 * MIB);
    part(ssl, &recorder);
}

TEST(a_request_costs_one_read_one_write_and_no_watch)
{
    struct recorder echo = {.input_use = ECHOES};

    recorder_attach_tls(&echo, false);

    SSL *ssl = meet(&echo);

    for (int i = 0; i < 10; i++) {
        say(ssl, &echo.peer, i < 5 ? 100 : 16 * KIB);
        hear(ssl, &echo.peer);

        const unsigned reads = system_count(CALL_RECV), writes = system_count(CALL_SEND);
        const unsigned watches = system_count(CALL_WATCH);

        if (i % 5)
            assert_true(reads == 1 && writes == 1 && watches == 0);
        assert_int_equal(echo.peer.received, echo.peer.sent);
    }
    part(ssl, &echo);
}

TEST(the_ephemeral_key_is_forgotten_and_sessions_still_resume)
{
    SSL_SESSION *session = NULL;

    for (int resumed = 0; resumed < 2; resumed++) {
        struct recorder recorder = {0};
        EVP_PKEY *key = NULL;

        recorder_attach_tls(&recorder, true);
        SSL_set_session(ssl_of(&recorder), session);

        SSL *ssl = meet(&recorder);

        assert_int_equal(SSL_session_reused(ssl_of(&recorder)), resumed);
        assert_true(SSL_get_tmp_key(ssl_of(&recorder), &key));
        assert_true(EVP_PKEY_missing_parameters(key));
        EVP_PKEY_free(key);
        SSL_SESSION_free(session);
        session = SSL_get1_session(ssl_of(&recorder));
        weir_stream_close(recorder.stream, 0);
        hear(ssl, &recorder.peer);
        part(ssl, &recorder);
    }
    SSL_SESSION_free(session);
}

TEST(a_peer_that_does_not_read_pins_little)
{
    struct recorder recorder = {.to_send = 2 * MIB};

    recorder_attach_tls(&recorder, true);

    SSL *ssl = meet(&recorder);

    assert_in_range(weir_stream_queued(recorder.stream), 1, 64 * KIB + 1000);
    hear(ssl, &recorder.peer);
    assert_true(recorder.peer.received == 2 * MIB && recorder.peer.eof);
    say(ssl, &recorder.peer, 10);
    SSL_shutdown(ssl);
    run_until_quiet();
    assert_true(recorder.received == 10 && recorder.eofs == 1 && recorder.closes == 1 &&
                recorder.error == 0);
    part(ssl, &recorder);
}

TEST(a_peer_that_notifies_and_leaves_is_a_clean_end)
{
    struct recorder recorder = {0};

    recorder_attach_tls(&recorder, false);

    SSL *ssl = meet(&recorder);

    hear(ssl, &recorder.peer);
    say(ssl, &recorder.peer, 10);
    SSL_shutdown(ssl);
    shutdown(recorder.peer.fd, SHUT_RDWR);
    run_until_quiet();
    weir_stream_close(recorder.stream, 0);
    run_until_quiet();
    assert_true(recorder.received == 10 && recorder.closes == 1 && recorder.error == 0);
    part(ssl, &recorder);
}

TEST(an_end_without_close_notify_is_an_error_unless_it_is_allowed)
{
    for (unsigned allowed = 0; allowed < 2; allowed++) {
        struct recorder recorder = {0};

        recorder_attach_tls(&recorder, false);
        SSL_set_options(ssl_of(&recorder), allowed ? SSL_OP_IGNORE_UNEXPECTED_EOF : 0);

        SSL *ssl = meet(&recorder);

        say(ssl, &recorder.peer, 10);
        shutdown(recorder.peer.fd, SHUT_WR);
        run_until_quiet();
        assert_true(recorder.received == 10 && recorder.eofs == allowed);
        assert_int_equal(recorder.error, allowed ? 0 : -ECONNABORTED);
        part(ssl, &recorder);
    }
}

/* The kernel tells of a reset once. After a write has heard it, the socket's input seems to end. */
TEST(after_a_reset_that_a_write_heard_only_close_notify_completes_the_input)
{
    for (unsigned notifies = 0; notifies < 2; notifies++) {
        struct recorder recorder = {0};
        int fds[2];

        tcp_pair(fds);
        recorder_attach(&recorder, env.loop, tls_transport(fds[0], false));
        recorder.peer.fd = fds[1];
        SSL_set_options(ssl_of(&recorder), SSL_OP_IGNORE_UNEXPECTED_EOF);

        SSL *ssl = meet(&recorder);

        TICK_UNTIL(SSL_connect(ssl) == 1 && recorder.opens);
        weir_stream_pause(recorder.stream);
        say(ssl, &recorder.peer, 10);
        if (notifies)
            SSL_shutdown(ssl);
        peer_reset(&recorder.peer);
        assert_int_equal(poll(&(struct pollfd){.fd = fds[0]}, 1, 5000), 1);
        recorder_write(&recorder, 10);
        run_until_quiet();
        assert_int_equal(recorder.closes, 0);
        weir_stream_resume(recorder.stream);
        TICK_UNTIL(recorder.closes);
        assert_int_equal(recorder.received, 10);
        assert_int_equal(recorder.eofs, notifies);
        assert_int_equal(recorder.error, -ECONNRESET);
        part(ssl, &recorder);
    }
}

static unsigned long reason;

static void note_reason(struct recorder *recorder)
{
    reason = ERR_GET_REASON(weir_tls_transport_error(weir_stream_transport(recorder->stream)));
}

TEST(plain_http_fails_the_handshake_with_its_reason)
{
    struct recorder recorder = {.after_callback = note_reason};

    recorder_attach_tls(&recorder, false);
    assert_int_equal(write(recorder.peer.fd, "GET / HTTP/1.1\r\n\r\n", 18), 18);
    run_until_quiet();
    assert_true(recorder.opens == 0 && recorder.error == -EPROTO && reason == SSL_R_HTTP_REQUEST);
    part(NULL, &recorder);
}

TEST(an_untrusted_certificate_fails_and_the_server_is_told)
{
    struct recorder recorder = {.after_callback = note_reason};

    recorder_attach_tls(&recorder, true);
    SSL_set_verify(ssl_of(&recorder), SSL_VERIFY_PEER, NULL);

    SSL *ssl = SSL_new(server_context);

    SSL_set_fd(ssl, recorder.peer.fd);
    for (int i = 0; i < 2; i++) {
        run_until_quiet();
        SSL_accept(ssl);
    }
    assert_true(recorder.error == -EPROTO && reason == SSL_R_CERTIFICATE_VERIFY_FAILED);
    assert_true(ERR_GET_REASON(ERR_peek_error()) > SSL_AD_REASON_OFFSET);
    ERR_clear_error();
    part(ssl, &recorder);
}

TEST(bytes_before_a_damaged_record_arrive_and_then_the_error)
{
    struct recorder recorder = {0};

    recorder_attach_tls(&recorder, false);

    SSL *ssl = meet(&recorder);

    ERR_raise(ERR_LIB_USER, 1); /* Somebody else's, which must not be taken for this stream's. */
    say(ssl, &recorder.peer, 10);
    assert_int_equal(write(recorder.peer.fd, "\x17\x03\x03\x00\x14twenty wrong bytes..", 25), 25);
    run_until_quiet();
    assert_true(recorder.received == 10 && recorder.error == -EPROTO);
    part(ssl, &recorder);
}

TEST(a_handshake_that_stalls_can_be_timed_out_closed_or_left)
{
    struct recorder timed = {0}, left = {0};

    recorder_attach_tls(&timed, false);
    recorder_attach_tls(&left, false);
    weir_stream_set_timeout(timed.stream, WEIR_TIMEOUT_READ, 100);
    shutdown(left.peer.fd, SHUT_WR);
    advance_clock(100);
    assert_true(timed.timeouts[WEIR_TIMEOUT_READ] == 1 && left.error == -ECONNABORTED);
    assert_int_equal(record_count, 0); /* A client that sends nothing has cost no record buffer. */
    weir_stream_close(timed.stream, 1000);
    run_until_quiet();
    assert_true(timed.closes == 1 && timed.error == 0);
    recorder_finish(&timed);
    part(NULL, &left);
}

TEST(a_peer_that_asks_to_renegotiate_without_end_and_never_reads_is_cut_off)
{
    struct recorder client = {0};

    recorder_attach_tls(&client, true);
    SSL_set_max_proto_version(ssl_of(&client), TLS1_2_VERSION);
    weir_stream_set_watermarks(client.stream, 0, SIZE_MAX);
    setsockopt(weir_stream_transport(client.stream)->fd, SOL_SOCKET, SO_SNDBUF, &(int){1},
               sizeof(int));

    SSL *ssl = meet(&client);

    for (int i = 0; i < 5000 && !client.closes; i++) {
        assert_true(SSL_renegotiate(ssl) == 1 && SSL_do_handshake(ssl) == 1);
        run_until_quiet();
    }
    assert_int_equal(client.error, -EPROTO);
    part(ssl, &client);
}

TEST(a_key_update_that_comes_in_pieces_delays_output_and_no_more)
{
    for (size_t length = 0; length < 20; length += 10) {
        struct recorder recorder = {0};
        uint8_t update[100];

        recorder_attach_tls(&recorder, false);

        SSL *ssl = meet(&recorder);
        BIO *caught = BIO_new(BIO_s_mem());

        SSL_set0_wbio(ssl, caught);
        assert_true(SSL_key_update(ssl, SSL_KEY_UPDATE_REQUESTED) && SSL_do_handshake(ssl));
        say(ssl, &recorder.peer, 10);

        const int size = BIO_read(caught, update, sizeof update);

        for (int i = 0; i < size; i++) {
            assert_int_equal(write(recorder.peer.fd, update + i, 1), 1);
            if (i == 10) {
                recorder_write(&recorder, length);
                weir_stream_shutdown(recorder.stream);
            }
            run_until_quiet();
        }
        hear(ssl, &recorder.peer);
        assert_true(recorder.received == 10 && recorder.peer.received == length &&
                    recorder.peer.eof);
        part(ssl, &recorder);
    }
}

static void pause_once(struct recorder *recorder)
{
    weir_stream_pause(recorder->stream);
    recorder->after_callback = NULL;
}

TEST(near_the_cap_a_record_that_has_begun_is_finished_or_shed)
{
    struct recorder recorders[3] = {0};
    struct recorder *const slow = &recorders[0], *const stalled = &recorders[1],
                           *const waiter = &recorders[2];
    SSL *ssls[3];

    env_restart_capped(4 * MIB);
    weir_loop_set_shed_delay(env.loop, 100);
    for (int i = 0; i < 3; i++) {
        recorder_attach_tls(&recorders[i], false);
        ssls[i] = meet(&recorders[i]);
    }
    slow->after_callback = pause_once;
    say(ssls[0], &slow->peer, 16 * KIB);
    assert_int_equal(write(stalled->peer.fd, "\x17\x03\x03\x40\x00", 5), 5);
    run_until_quiet();
    assert_in_range(slow->received, 1, 8 * KIB);
    leave_headroom(100 * KIB);
    weir_stream_resume(slow->stream);
    say(ssls[2], &waiter->peer, 10);
    run_until_quiet();
    assert_true(slow->received == 16 * KIB && waiter->received == 0);
    advance_clock(300);
    assert_true(stalled->error == -ENOBUFS && loop_stats().shed_streams == 1);
    release_filler();
    for (int i = 0; i < 3; i++)
        part(ssls[i], &recorders[i]);
}

TEST(passing_faults_of_any_system_call_lose_nothing)
{
    static const int errors[] = {EINTR, EAGAIN, ENOMEM, SHORT_COUNT};

    for (size_t i = 0; i < fixture_rounds(4); i++)
        sweep_calls(tls_transport, CALL_IO, errors[i], false);
}

TEST(a_failure_of_any_allocation_loses_nothing)
{
    sweep_allocations(tls_transport);
}

TEST(a_reset_at_any_system_call_ends_every_stream)
{
    sweep_calls(tls_transport, CALL_IO, ECONNRESET, true);
}

TEST(a_record_buffer_that_is_refused_ends_the_stream)
{
    struct recorder recorder = {0};

    recorder_attach_tls(&recorder, false);

    SSL *ssl = meet(&recorder);

    say(ssl, &recorder.peer, 10);
    records_until_refusal = 0;
    run_until_quiet();
    assert_int_equal(recorder.error, -ENOBUFS);
    part(ssl, &recorder);
}

TEST(bytes_pass_intact_one_a_system_call_and_through_a_small_pool)
{
    env_restart_capped(MIB);
    assert_true(round_trip(tls_transport, MIB));
    system_fail(CALL_IO, 0, UINT32_MAX, SHORT_COUNT);
    assert_true(round_trip(tls_transport, 100));
}

TEST(wrong_arguments_are_refused)
{
    const weir_transport other = {0};

    assert_true(!tls_transport(-1, true) && errno == EBADF);
    assert_true(!weir_tls_transport_create(env.pool, 0, NULL, WEIR_TLS_CLIENT) && errno == EINVAL);
    assert_true(!weir_tls_transport_ssl(&other) && !weir_tls_transport_error(&other));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(bytes_pass_intact_in_both_versions_and_idle_streams_hold_no_buffer),
        STREAM_TEST(small_writes_share_a_record_and_records_share_a_system_call),
        STREAM_TEST(long_slices_are_not_copied_together_and_short_ones_fill_records),
        STREAM_TEST(bulk_is_read_many_records_at_a_time_and_leaves_no_buffer),
        STREAM_TEST(long_output_is_encrypted_only_as_the_peer_takes_it),
        STREAM_TEST(a_request_costs_one_read_one_write_and_no_watch),
        STREAM_TEST(the_ephemeral_key_is_forgotten_and_sessions_still_resume),
        STREAM_TEST(a_peer_that_does_not_read_pins_little),
        STREAM_TEST(a_peer_that_notifies_and_leaves_is_a_clean_end),
        STREAM_TEST(an_end_without_close_notify_is_an_error_unless_it_is_allowed),
        STREAM_TEST(after_a_reset_that_a_write_heard_only_close_notify_completes_the_input),
        STREAM_TEST(plain_http_fails_the_handshake_with_its_reason),
        STREAM_TEST(an_untrusted_certificate_fails_and_the_server_is_told),
        STREAM_TEST(bytes_before_a_damaged_record_arrive_and_then_the_error),
        STREAM_TEST(a_handshake_that_stalls_can_be_timed_out_closed_or_left),
        STREAM_TEST(a_peer_that_asks_to_renegotiate_without_end_and_never_reads_is_cut_off),
        STREAM_TEST(a_key_update_that_comes_in_pieces_delays_output_and_no_more),
        STREAM_TEST(near_the_cap_a_record_that_has_begun_is_finished_or_shed),
        STREAM_TEST(passing_faults_of_any_system_call_lose_nothing),
        STREAM_TEST(a_failure_of_any_allocation_loses_nothing),
        STREAM_TEST(a_reset_at_any_system_call_ends_every_stream),
        STREAM_TEST(a_record_buffer_that_is_refused_ends_the_stream),
        STREAM_TEST(bytes_pass_intact_one_a_system_call_and_through_a_small_pool),
        STREAM_TEST(wrong_arguments_are_refused),
    };

    if (!CRYPTO_set_mem_functions(crypto_malloc, crypto_realloc, crypto_free))
        return 1;
    return cmocka_run_group_tests(tests, make_contexts, free_contexts);
}
