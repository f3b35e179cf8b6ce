/* The TLS transport under streams, against itself and against a plain SSL. */
#include <openssl/err.h>
#include <weir/openssl.h>

#include "rig.h"

static SSL_CTX *server_context, *client_context;

/* OpenSSL's blocks that are as large as a record buffer: how many are live, and which to refuse. */
static void *records[64];
static size_t record_count;
static int records_until_refusal = -1;

static void *crypto_malloc(size_t size, const char *file, int line)
{
    extern void *__real_malloc(size_t size);

    (void)file, (void)line;
    if (size < 16 * KIB || !rig.loop)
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

static int make_contexts(void **state)
{
    EVP_PKEY *key = EVP_PKEY_Q_keygen(NULL, NULL, "EC", "P-256");
    X509 *certificate = X509_new();

    (void)state;
    X509_gmtime_adj(X509_getm_notBefore(certificate), 0);
    X509_gmtime_adj(X509_getm_notAfter(certificate), 3600);
    X509_set_pubkey(certificate, key);
    X509_sign(certificate, key, EVP_sha256());
    server_context = SSL_CTX_new(TLS_server_method());
    client_context = SSL_CTX_new(TLS_client_method());
    SSL_CTX_set1_groups_list(client_context, "P-256"); /* The sweeps make hundreds of handshakes. */

    const int used = SSL_CTX_use_cert_and_key(server_context, certificate, key, NULL, 1);

    X509_free(certificate);
    EVP_PKEY_free(key);
    return used ? 0 : -1;
}

static int free_contexts(void **state)
{
    (void)state;
    SSL_CTX_free(server_context);
    SSL_CTX_free(client_context);
    return 0;
}

static weir_transport *tls_transport(int fd, bool is_client)
{
    return weir_tls_transport_create(rig.pool, fd, is_client ? client_context : server_context,
                                     is_client ? WEIR_TLS_CLIENT : WEIR_TLS_SERVER);
}

static void attach(struct probe *probe, bool is_client)
{
    int fds[2];

    local_pair(fds);
    probe_attach(probe, rig.loop, tls_transport(fds[0], is_client));
    probe->peer.fd = fds[1];
}

static SSL *ssl_of(const struct probe *probe)
{
    return weir_tls_transport_ssl(weir_stream_transport(probe->stream));
}

/* Shakes hands with an attached probe, as a plain SSL that the caller frees. */
static SSL *meet(struct probe *probe)
{
    const bool serves = !SSL_is_server(ssl_of(probe));
    SSL *ssl = SSL_new(serves ? server_context : client_context);

    SSL_set_fd(ssl, probe->peer.fd);
    for (int i = 0; i < 5 && (serves ? SSL_accept(ssl) : SSL_connect(ssl)) != 1; i++)
        rig_run();
    rig_run();
    return ssl;
}

static void say(SSL *ssl, struct peer *peer, int length)
{
    assert_int_equal(SSL_write(ssl, pattern_at(peer->sent), length), length);
    peer->sent += (size_t)length;
}

/* Reads until nothing more comes, and returns how many records there were. */
static unsigned hear(SSL *ssl, struct peer *peer)
{
    uint8_t bytes[16 * KIB];
    unsigned count = 0;

    for (int length; rig_run(), (length = SSL_read(ssl, bytes, sizeof bytes)) > 0; count++) {
        assert_true(memcmp(bytes, pattern_at(peer->received), (size_t)length) == 0);
        peer->received += (size_t)length;
    }
    peer->eof = SSL_get_error(ssl, -1) == SSL_ERROR_ZERO_RETURN;
    return count;
}

static void part(SSL *ssl, struct probe *probe)
{
    assert_int_equal(ERR_peek_error(), 0);
    SSL_free(ssl);
    probe_finish(probe);
}

TEST(bytes_pass_intact_in_both_versions_and_idle_streams_hold_no_buffer)
{
    for (int version = TLS1_2_VERSION; version <= TLS1_3_VERSION; version++) {
        struct probe client = {0}, echo = {.habit = ECHOES};

        SSL_CTX_set_max_proto_version(client_context, version);
        assert_true(rig_round_trip(tls_transport, fixture_rounds(4 * MIB)));
        attach(&client, true);
        probe_attach(&echo, rig.loop, tls_transport(client.peer.fd, false));
        client.peer.fd = -1;
        for (size_t length = 0; length < 100000; length = 10 * length + 5) {
            probe_write(&client, length);
            rig_run();
            assert_true(echo.opens == 1 && client.received == client.sent);
            assert_int_equal(record_count + fixture_stats(rig.pool).live_buffers, 0);
        }
        assert_int_equal(SSL_version(ssl_of(&echo)), version);
        probe_finish(&client);
        probe_finish(&echo);
    }
}

TEST(small_writes_share_a_record_and_records_share_a_system_call)
{
    struct probe probe = {0};
    weir_buf *buf = weir_buf_alloc(rig.pool, 4 * KIB);

    attach(&probe, false);

    SSL *ssl = meet(&probe);

    probe_write(&probe, 100);
    memcpy(weir_buf_data(buf), pattern_at(probe.sent), 4 * KIB);
    weir_chain_append_slice(weir_stream_output(probe.stream),
                            (weir_slice){buf, weir_buf_data(buf), 4 * KIB});
    weir_buf_release(buf);
    probe.sent += 4 * KIB;
    probe_write(&probe, 100);
    assert_int_equal(hear(ssl, &probe.peer), 1);
    system_count(CALL_SEND);
    probe_write(&probe, 40 * KIB);
    assert_int_equal(hear(ssl, &probe.peer), 3);
    assert_true(system_count(CALL_SEND) == 1 && probe.peer.received == probe.sent);
    part(ssl, &probe);
}

TEST(a_request_costs_one_read_one_write_and_no_watch)
{
    struct probe echo = {.habit = ECHOES};

    attach(&echo, false);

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
        struct probe probe = {0};
        EVP_PKEY *key = NULL;

        attach(&probe, true);
        SSL_set_session(ssl_of(&probe), session);

        SSL *ssl = meet(&probe);

        assert_int_equal(SSL_session_reused(ssl_of(&probe)), resumed);
        assert_true(SSL_get_tmp_key(ssl_of(&probe), &key));
        assert_true(EVP_PKEY_missing_parameters(key));
        EVP_PKEY_free(key);
        SSL_SESSION_free(session);
        session = SSL_get1_session(ssl_of(&probe));
        weir_stream_close(probe.stream, 0);
        hear(ssl, &probe.peer);
        part(ssl, &probe);
    }
    SSL_SESSION_free(session);
}

TEST(a_peer_that_does_not_read_pins_little)
{
    struct probe probe = {.to_send = 2 * MIB};

    attach(&probe, true);

    SSL *ssl = meet(&probe);

    assert_in_range(weir_stream_queued(probe.stream), 1, 64 * KIB + 1000);
    hear(ssl, &probe.peer);
    assert_true(probe.peer.received == 2 * MIB && probe.peer.eof);
    say(ssl, &probe.peer, 10);
    SSL_shutdown(ssl);
    rig_run();
    assert_true(probe.received == 10 && probe.eofs == 1 && probe.closes == 1 && probe.error == 0);
    part(ssl, &probe);
}

TEST(a_peer_that_notifies_and_leaves_is_a_clean_end)
{
    struct probe probe = {0};

    attach(&probe, false);

    SSL *ssl = meet(&probe);

    hear(ssl, &probe.peer);
    say(ssl, &probe.peer, 10);
    SSL_shutdown(ssl);
    shutdown(probe.peer.fd, SHUT_RDWR);
    rig_run();
    weir_stream_close(probe.stream, 0);
    rig_run();
    assert_true(probe.received == 10 && probe.closes == 1 && probe.error == 0);
    part(ssl, &probe);
}

TEST(an_end_without_close_notify_is_an_error_unless_it_is_allowed)
{
    for (unsigned allowed = 0; allowed < 2; allowed++) {
        struct probe probe = {0};

        attach(&probe, false);
        SSL_set_options(ssl_of(&probe), allowed ? SSL_OP_IGNORE_UNEXPECTED_EOF : 0);

        SSL *ssl = meet(&probe);

        say(ssl, &probe.peer, 10);
        shutdown(probe.peer.fd, SHUT_WR);
        rig_run();
        assert_true(probe.received == 10 && probe.eofs == allowed);
        assert_int_equal(probe.error, allowed ? 0 : -ECONNABORTED);
        part(ssl, &probe);
    }
}

static unsigned long reason;

static void note_reason(struct probe *probe)
{
    reason = ERR_GET_REASON(weir_tls_transport_error(weir_stream_transport(probe->stream)));
}

TEST(plain_http_fails_the_handshake_with_its_reason)
{
    struct probe probe = {.after_callback = note_reason};

    attach(&probe, false);
    assert_int_equal(write(probe.peer.fd, "GET / HTTP/1.1\r\n\r\n", 18), 18);
    rig_run();
    assert_true(probe.opens == 0 && probe.error == -EPROTO && reason == SSL_R_HTTP_REQUEST);
    part(NULL, &probe);
}

TEST(an_untrusted_certificate_fails_and_the_server_is_told)
{
    struct probe probe = {.after_callback = note_reason};

    attach(&probe, true);
    SSL_set_verify(ssl_of(&probe), SSL_VERIFY_PEER, NULL);

    SSL *ssl = SSL_new(server_context);

    SSL_set_fd(ssl, probe.peer.fd);
    for (int i = 0; i < 2; i++) {
        rig_run();
        SSL_accept(ssl);
    }
    assert_true(probe.error == -EPROTO && reason == SSL_R_CERTIFICATE_VERIFY_FAILED);
    assert_true(ERR_GET_REASON(ERR_peek_error()) > SSL_AD_REASON_OFFSET);
    ERR_clear_error();
    part(ssl, &probe);
}

TEST(bytes_before_a_damaged_record_arrive_and_then_the_error)
{
    struct probe probe = {0};

    attach(&probe, false);

    SSL *ssl = meet(&probe);

    ERR_raise(ERR_LIB_USER, 1); /* Somebody else's, which must not be taken for this stream's. */
    say(ssl, &probe.peer, 10);
    assert_int_equal(write(probe.peer.fd, "\x17\x03\x03\x00\x14twenty wrong bytes..", 25), 25);
    rig_run();
    assert_true(probe.received == 10 && probe.error == -EPROTO);
    part(ssl, &probe);
}

TEST(a_handshake_that_stalls_can_be_timed_out_closed_or_left)
{
    struct probe timed = {0}, left = {0};

    attach(&timed, false);
    attach(&left, false);
    weir_stream_set_timeout(timed.stream, WEIR_TIMEOUT_READ, 100);
    shutdown(left.peer.fd, SHUT_WR);
    rig_advance(100);
    assert_true(timed.timeouts[WEIR_TIMEOUT_READ] == 1 && left.error == -ECONNABORTED);
    assert_int_equal(record_count, 0); /* A client that sends nothing has cost no record buffer. */
    weir_stream_close(timed.stream, 1000);
    rig_run();
    assert_true(timed.closes == 1 && timed.error == 0);
    probe_finish(&timed);
    part(NULL, &left);
}

TEST(a_peer_that_asks_to_renegotiate_without_end_and_never_reads_is_cut_off)
{
    struct probe client = {0};

    attach(&client, true);
    SSL_set_max_proto_version(ssl_of(&client), TLS1_2_VERSION);
    weir_stream_set_watermarks(client.stream, 0, SIZE_MAX);
    setsockopt(weir_stream_transport(client.stream)->fd, SOL_SOCKET, SO_SNDBUF, &(int){1},
               sizeof(int));

    SSL *ssl = meet(&client);

    for (int i = 0; i < 5000 && !client.closes; i++) {
        assert_true(SSL_renegotiate(ssl) == 1 && SSL_do_handshake(ssl) == 1);
        rig_run();
    }
    assert_int_equal(client.error, -EPROTO);
    part(ssl, &client);
}

TEST(a_key_update_that_comes_in_pieces_delays_output_and_no_more)
{
    for (size_t length = 0; length < 20; length += 10) {
        struct probe probe = {0};
        uint8_t update[100];

        attach(&probe, false);

        SSL *ssl = meet(&probe);
        BIO *caught = BIO_new(BIO_s_mem());

        SSL_set0_wbio(ssl, caught);
        assert_true(SSL_key_update(ssl, SSL_KEY_UPDATE_REQUESTED) && SSL_do_handshake(ssl));
        say(ssl, &probe.peer, 10);

        const int size = BIO_read(caught, update, sizeof update);

        for (int i = 0; i < size; i++) {
            assert_int_equal(write(probe.peer.fd, update + i, 1), 1);
            if (i == 10) {
                probe_write(&probe, length);
                weir_stream_shutdown(probe.stream);
            }
            rig_run();
        }
        hear(ssl, &probe.peer);
        assert_true(probe.received == 10 && probe.peer.received == length && probe.peer.eof);
        part(ssl, &probe);
    }
}

static void pause_once(struct probe *probe)
{
    weir_stream_pause(probe->stream);
    probe->after_callback = NULL;
}

TEST(near_the_cap_a_record_that_has_begun_is_finished_or_shed)
{
    struct probe probes[3] = {0};
    struct probe *const slow = &probes[0], *const stalled = &probes[1], *const waiter = &probes[2];
    SSL *ssls[3];

    rig_restart_capped(4 * MIB);
    weir_loop_set_shed_delay(rig.loop, 100);
    for (int i = 0; i < 3; i++) {
        attach(&probes[i], false);
        ssls[i] = meet(&probes[i]);
    }
    slow->after_callback = pause_once;
    say(ssls[0], &slow->peer, 16 * KIB);
    assert_int_equal(write(stalled->peer.fd, "\x17\x03\x03\x40\x00", 5), 5);
    rig_run();
    assert_in_range(slow->received, 1, 8 * KIB);
    leave_headroom(100 * KIB);
    weir_stream_resume(slow->stream);
    say(ssls[2], &waiter->peer, 10);
    rig_run();
    assert_true(slow->received == 16 * KIB && waiter->received == 0);
    rig_advance(300);
    assert_true(stalled->error == -ENOBUFS && rig_stats().shed_streams == 1);
    release_ballast();
    for (int i = 0; i < 3; i++)
        part(ssls[i], &probes[i]);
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
    struct probe probe = {0};

    attach(&probe, false);

    SSL *ssl = meet(&probe);

    say(ssl, &probe.peer, 10);
    records_until_refusal = 0;
    rig_run();
    assert_int_equal(probe.error, -ENOBUFS);
    part(ssl, &probe);
}

TEST(bytes_pass_intact_one_a_system_call_and_through_a_small_pool)
{
    rig_restart_capped(MIB);
    assert_true(rig_round_trip(tls_transport, MIB));
    system_fail(CALL_IO, 0, UINT32_MAX, SHORT_COUNT);
    assert_true(rig_round_trip(tls_transport, 100));
}

TEST(wrong_arguments_are_refused)
{
    const weir_transport other = {0};

    assert_true(!tls_transport(-1, true) && errno == EBADF);
    assert_true(!weir_tls_transport_create(rig.pool, 0, NULL, WEIR_TLS_CLIENT) && errno == EINVAL);
    assert_true(!weir_tls_transport_ssl(&other) && !weir_tls_transport_error(&other));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(bytes_pass_intact_in_both_versions_and_idle_streams_hold_no_buffer),
        RIG_TEST(small_writes_share_a_record_and_records_share_a_system_call),
        RIG_TEST(a_request_costs_one_read_one_write_and_no_watch),
        RIG_TEST(the_ephemeral_key_is_forgotten_and_sessions_still_resume),
        RIG_TEST(a_peer_that_does_not_read_pins_little),
        RIG_TEST(a_peer_that_notifies_and_leaves_is_a_clean_end),
        RIG_TEST(an_end_without_close_notify_is_an_error_unless_it_is_allowed),
        RIG_TEST(plain_http_fails_the_handshake_with_its_reason),
        RIG_TEST(an_untrusted_certificate_fails_and_the_server_is_told),
        RIG_TEST(bytes_before_a_damaged_record_arrive_and_then_the_error),
        RIG_TEST(a_handshake_that_stalls_can_be_timed_out_closed_or_left),
        RIG_TEST(a_peer_that_asks_to_renegotiate_without_end_and_never_reads_is_cut_off),
        RIG_TEST(a_key_update_that_comes_in_pieces_delays_output_and_no_more),
        RIG_TEST(near_the_cap_a_record_that_has_begun_is_finished_or_shed),
        RIG_TEST(passing_faults_of_any_system_call_lose_nothing),
        RIG_TEST(a_failure_of_any_allocation_loses_nothing),
        RIG_TEST(a_reset_at_any_system_call_ends_every_stream),
        RIG_TEST(a_record_buffer_that_is_refused_ends_the_stream),
        RIG_TEST(bytes_pass_intact_one_a_system_call_and_through_a_small_pool),
        RIG_TEST(wrong_arguments_are_refused),
        RIG_TEST(near_the_cap_a_record_that_has_begun_is_finished_or_shed),
        RIG_TEST(passing_faults_of_any_system_call_lose_nothing),
    };

    if (!CRYPTO_set_mem_functions(crypto_malloc, crypto_realloc, crypto_free))
        return 1;
    return cmocka_run_group_tests(tests, make_contexts, free_contexts);
}
