/* The start and the end of TLS on a stream: upgrades, crowds of handshakes, and late tickets. */
#include <openssl/err.h>
#include <signal.h>

#include "tls_fixture.h"

static weir_transport *upgrade_for(bool is_client)
{
    return weir_tls_upgrade_create(env.pool, is_client ? client_context : server_context,
                                   is_client ? WEIR_TLS_CLIENT : WEIR_TLS_SERVER);
}

static void upgrade(struct recorder *recorder, bool is_client)
{
    weir_transport *transport = upgrade_for(is_client);

    assert_int_equal(weir_stream_upgrade(recorder->stream, transport), 0);
    assert_ptr_equal(weir_stream_transport(recorder->stream), transport);
}

TEST(an_upgrade_sends_queued_plaintext_first_and_encrypts_what_follows)
{
    for (int is_client = 0; is_client < 2; is_client++) {
        struct recorder recorder = {0};
        uint8_t bytes[4 * KIB];

        recorder_open(&recorder);

        const int fd = weir_stream_transport(recorder.stream)->fd;

        recorder_write(&recorder, MIB); /* More than the socket takes. */
        upgrade(&recorder, is_client);
        recorder_write(&recorder, 100);
        assert_int_equal(weir_stream_queued(recorder.stream), MIB + 100);
        for (ssize_t length; recorder.peer.received < MIB; recorder.peer.received += length) {
            run_until_quiet();
            length =
                read(recorder.peer.fd, bytes, smaller(sizeof bytes, MIB - recorder.peer.received));
            assert_true(length > 0);
            assert_memory_equal(bytes, pattern_at(recorder.peer.received), length);
        }
        assert_int_equal(recorder.opens, 1);

        SSL *ssl = meet(&recorder);

        say(ssl, &recorder.peer, 10);
        hear(ssl, &recorder.peer);
        assert_true(recorder.opens == 2 && recorder.received == 10);
        assert_int_equal(recorder.peer.received, MIB + 100);
        assert_int_equal(SSL_get_fd(ssl_of(&recorder)), fd);
        part(ssl, &recorder);
    }
}

TEST(what_is_queued_at_an_upgrade_waits_for_no_rate)
{
    const weir_budget_limits limits = {sizeof limits, .write_rate = 10};
    weir_budget *budget = weir_budget_create(&limits);
    struct recorder recorder = {0};

    recorder_open(&recorder);
    assert_int_equal(weir_stream_set_budget(recorder.stream, budget), 0);
    weir_budget_release(budget);
    recorder_write(&recorder, 2000);
    upgrade(&recorder, false);
    peer_drain(&recorder.peer);
    assert_int_equal(recorder.peer.received, 2000);
    recorder_finish(&recorder);
}

TEST(a_budget_stays_through_an_upgrade_and_counts_plaintext)
{
    const weir_budget_limits limits = {sizeof limits, 0, 1000, 1000};
    weir_budget *budget = weir_budget_create(&limits);
    struct recorder recorder = {0};

    recorder_open(&recorder);
    assert_int_equal(weir_stream_set_budget(recorder.stream, budget), 0);
    upgrade(&recorder, false);

    SSL *ssl = meet(&recorder);

    say(ssl, &recorder.peer, 2000);
    recorder_write(&recorder, 2000);
    for (unsigned ms = 0; ms < 1000; ms += 5)
        advance_clock(5);
    hear(ssl, &recorder.peer);
    assert_in_range(recorder.received, 950, 1050);
    assert_in_range(recorder.peer.received, 950, 1050);
    assert_int_equal(weir_budget_held_bytes(budget), 2000 - recorder.peer.received);
    weir_budget_release(budget);
    part(ssl, &recorder);
}

enum {
    HEADER = 20
};

static void upgrade_after_the_header(struct recorder *recorder)
{
    if (!recorder->reads)
        return;
    weir_chain *input = weir_stream_input(recorder->stream);

    recorder->after_callback = NULL;
    recorder->input_use = CONSUMES;
    recorder->received = weir_chain_drain(input, HEADER);
    assert_true(weir_chain_length(input) > 0);
    upgrade(recorder, false);
    assert_int_equal(weir_chain_length(input), 0);
}

TEST(a_hello_that_was_read_with_a_header_goes_to_the_handshake)
{
    struct recorder server = {.input_use = KEEPS, .after_callback = upgrade_after_the_header};
    SSL *ssl = SSL_new(client_context);

    recorder_open(&server);
    SSL_set_fd(ssl, server.peer.fd);
    peer_send(&server.peer, HEADER);
    TICK_UNTIL(SSL_connect(ssl) == 1);
    say(ssl, &server.peer, 10);
    run_until_quiet();
    assert_true(server.opens == 2 && server.received == HEADER + 10);
    part(ssl, &server);
}

TEST(plaintext_that_follows_the_header_never_passes_for_decrypted_input)
{
    struct recorder server = {.input_use = KEEPS, .after_callback = upgrade_after_the_header};

    recorder_open(&server);
    peer_flood(&server.peer, HEADER + 50);
    assert_true(server.reads == 1 && server.opens == 1 && server.error == -EPROTO);
    part(NULL, &server);
}

TEST(an_upgrade_that_fails_changes_nothing)
{
    struct recorder recorder = {.input_use = KEEPS};
    weir_transport *first = upgrade_for(false), *second = upgrade_for(false);
    unsigned faults = 0;

    assert_true(!weir_tls_upgrade_create(env.pool, NULL, WEIR_TLS_SERVER) && errno == EINVAL);
    assert_true(!weir_stream_create(env.loop, first, &recorder_handlers, NULL) && errno == EINVAL);
    recorder_open(&recorder);
    assert_int_equal(weir_stream_upgrade(recorder.stream, NULL), -EINVAL);
    assert_int_equal(weir_stream_upgrade(recorder.stream, weir_stream_transport(recorder.stream)),
                     -EINVAL);
    peer_flood(&recorder.peer, 10);
    recorder_write(&recorder, 20);
    for (int error; fault_arm(faults), error = weir_stream_upgrade(recorder.stream, first);) {
        assert_true(error == -ENOMEM && fault_disarm() && ++faults);
        assert_int_equal(weir_chain_length(weir_stream_input(recorder.stream)), 10);
        assert_int_equal(weir_chain_length(weir_stream_output(recorder.stream)), 20);
    }
    fault_disarm();
    assert_true(faults >= 2);
    assert_int_equal(weir_stream_upgrade(recorder.stream, second), -EINVAL);
    weir_stream_shutdown(recorder.stream);
    assert_int_equal(weir_stream_upgrade(recorder.stream, second), -EPIPE);
    weir_transport_destroy(second);
    part(NULL, &recorder);
}

TEST(an_upgrade_refuses_a_transport_that_has_a_socket)
{
    struct recorder recorder = {0};
    int fds[2];

    local_pair(fds);
    weir_transport *connected = tls_transport(fds[0], false);

    recorder_open(&recorder);
    assert_int_equal(weir_stream_upgrade(recorder.stream, connected), -EINVAL);
    peer_flood(&recorder.peer, 10);
    assert_int_equal(recorder.received, 10);
    weir_transport_destroy(connected);
    close(fds[1]);
    part(NULL, &recorder);
}

TEST(a_stream_that_is_lost_or_reset_refuses_an_upgrade)
{
    struct recorder lost = {0}, reset = {0};
    weir_transport *transport = upgrade_for(false);

    recorder_open(&lost);
    weir_stream_pause(lost.stream);
    peer_send(&lost.peer, 10);
    shutdown(lost.peer.fd, SHUT_RDWR);
    recorder_write(&lost, 10);
    run_until_quiet();
    assert_int_equal(weir_stream_upgrade(lost.stream, transport), -EPIPE);
    weir_stream_resume(lost.stream);
    run_until_quiet();
    assert_true(lost.received == 10 && lost.error == -EPIPE);
    recorder_finish(&lost);

    recorder_open(&reset);
    weir_stream_reset(reset.stream, -EPROTO);
    assert_int_equal(weir_stream_upgrade(reset.stream, transport), -EPIPE);
    weir_transport_destroy(transport);
    part(NULL, &reset);
}

TEST(a_close_just_after_an_upgrade_still_sends_the_plaintext)
{
    struct recorder recorder = {0};

    recorder_open(&recorder);
    recorder_write(&recorder, MIB);
    upgrade(&recorder, false);
    weir_stream_close(recorder.stream, 0);
    peer_drain(&recorder.peer);
    assert_true(recorder.peer.received == MIB && recorder.closes == 1 && recorder.error == 0);
    part(NULL, &recorder);
}

TEST(plaintext_before_an_upgrade_is_neither_cut_nor_timed_out)
{
    static uint8_t bytes[256 * KIB];
    struct recorder recorder = {0};
    size_t total = 0;

    recorder_open(&recorder);
    weir_stream_set_timeout(recorder.stream, WEIR_TIMEOUT_WRITE, 100);
    recorder_write(&recorder, 3 * MIB);
    upgrade(&recorder, false);
    shutdown(recorder.peer.fd, SHUT_WR);
    for (ssize_t length = 1; length > 0; total += length > 0 ? (size_t)length : 0) {
        advance_clock(60);
        length = read(recorder.peer.fd, bytes, sizeof bytes);
    }
    /* An alert follows the plaintext. */
    assert_true(total >= 3 * MIB && recorder.error == -ECONNABORTED);
    assert_int_equal(recorder.timeouts[WEIR_TIMEOUT_WRITE], 0);
    part(NULL, &recorder);
}

TEST(a_client_that_closes_delivers_everything_though_tickets_come_late)
{
    for (uint32_t linger_ms = 0; linger_ms <= 5; linger_ms += 5) {
        struct recorder client = {0};
        SSL *ssl = SSL_new(server_context);
        int fds[2];

        tcp_pair(fds);
        recorder_attach(&client, env.loop, tls_transport(fds[1], true));
        client.peer.fd = fds[0];
        SSL_set_fd(ssl, fds[0]);
        recorder_write(&client, MIB);
        weir_stream_close(client.stream, linger_ms);
        TICK_UNTIL((SSL_accept(ssl), !SSL_in_before(ssl) && SSL_get_current_cipher(ssl)));
        for (int ms = 0; ms < 20; ms++)
            tick();
        TICK_UNTIL((hear(ssl, &client.peer), client.peer.eof && client.closes));
        assert_int_equal(SSL_version(ssl), TLS1_3_VERSION);
        assert_true(client.peer.received == MIB && client.error == 0);
        part(ssl, &client);
    }
}

TEST(near_the_cap_a_handshake_outlasts_the_shed_delay_but_not_for_ever)
{
    struct recorder client = {0}, waiter = {0};

    env_restart_capped(4 * MIB);
    weir_loop_set_shed_delay(env.loop, 1000);
    recorder_open(&waiter);
    recorder_attach_tls(&client, true);
    run_until_quiet();
    leave_headroom(100 * KIB);
    peer_flood(&waiter.peer, 10);
    advance_clock(4900);
    assert_int_equal(client.closes, 0);
    advance_clock(200);
    assert_int_equal(client.error, -ENOBUFS);
    release_filler();
    recorder_finish(&waiter);
    part(NULL, &client);
}

/* Only OpenSSL 3.2 and later keep a buffer after close_notify, which makes the stream a holder. */
TEST(near_the_cap_a_client_that_awaits_its_reply_outlasts_the_shed_delay)
{
    struct recorder client = {0}, server = {0}, waiter = {0};

    env_restart_capped(4 * MIB);
    weir_loop_set_shed_delay(env.loop, 1000);
    recorder_open(&waiter);
    recorder_attach_tls(&client, true);
    recorder_attach(&server, env.loop, tls_transport(client.peer.fd, false));
    client.peer.fd = -1;
    recorder_write(&client, 100);
    weir_stream_shutdown(client.stream);
    TICK_UNTIL(server.eofs);

    const bool holds_memory = weir_stream_transport(server.stream)->unread;

    leave_headroom(100 * KIB);
    peer_flood(&waiter.peer, 10);
    advance_clock(4900);
    assert_int_equal(server.closes, 0);
    advance_clock(200);
    assert_int_equal(server.error, holds_memory ? -ENOBUFS : 0);
    release_filler();
    recorder_finish(&waiter);
    recorder_finish(&client);
    recorder_finish(&server);
}

static unsigned hellos, hellos_at_last_turn, most_hellos_between_turns;

static int count_hello(SSL *ssl, int *alert, void *unused)
{
    (void)ssl, (void)alert, (void)unused;
    hellos++;
    return SSL_CLIENT_HELLO_SUCCESS;
}

static size_t crowd;

static void ask_again(struct recorder *established)
{
    most_hellos_between_turns = larger(most_hellos_between_turns, hellos - hellos_at_last_turn);
    hellos_at_last_turn = hellos;
    if (hellos < crowd)
        peer_send(&established->peer, 1);
}

TEST(a_crowd_of_hellos_does_not_starve_an_established_stream)
{
    crowd = larger(fixture_rounds(400), 80);

    struct recorder established = {0}, *servers = calloc(crowd, sizeof *servers);
    SSL *client = SSL_new(client_context);
    BIO *caught = BIO_new(BIO_s_mem());
    char *hello;

    SSL_set_bio(client, BIO_new(BIO_s_mem()), caught);
    SSL_connect(client);

    const long length = BIO_get_mem_data(caught, &hello);

    recorder_open(&established);
    for (size_t i = 0; i < crowd; i++)
        recorder_attach_tls(&servers[i], false);
    run_until_quiet();
    for (size_t i = 0; i < crowd; i++)
        assert_int_equal(write(servers[i].peer.fd, hello, length), length);
    SSL_CTX_set_client_hello_cb(server_context, count_hello, NULL);
    established.after_callback = ask_again;
    peer_send(&established.peer, 1);
    run_until_quiet();
    SSL_CTX_set_client_hello_cb(server_context, NULL, NULL);
    assert_true(hellos == crowd && loop_stats().waiting_streams == 0);
    assert_in_range(most_hellos_between_turns, 1, 64);
    for (size_t i = 0; i < crowd; i++)
        recorder_finish(&servers[i]);
    free(servers);
    part(client, &established);
}

static int fall_back_after_a_missing_file(SSL *ssl, int *alert, void *unused)
{
    (void)alert, (void)unused;
    assert_int_equal(SSL_use_certificate_chain_file(ssl, "/no/such/file"), 0);
    return SSL_TLSEXT_ERR_OK;
}

static void leave_an_error(const SSL *ssl, int where, int value)
{
    (void)ssl, (void)where, (void)value;
    ERR_raise(ERR_LIB_USER, 1);
}

TEST(an_error_that_a_callback_recovered_from_fails_nothing)
{
    struct recorder server = {0};

    SSL_CTX_set_tlsext_servername_callback(server_context, fall_back_after_a_missing_file);
    recorder_attach_tls(&server, false);
    /* Without one, OpenSSL builds a chain, and happens to clear its errors. */
    assert_true(SSL_add1_chain_cert(ssl_of(&server), SSL_get_certificate(ssl_of(&server))));

    SSL *ssl = meet(&server);

    SSL_CTX_set_tlsext_servername_callback(server_context, NULL);
    assert_true(server.opens == 1 && server.closes == 0);
    SSL_set_info_callback(ssl_of(&server), leave_an_error);
    say(ssl, &server.peer, 10);
    SSL_shutdown(ssl);
    run_until_quiet();
    assert_true(server.received == 10 && server.eofs == 1 && server.closes == 0);
    part(ssl, &server);
}

TEST(a_refused_certificate_is_the_error_however_much_was_being_sent)
{
    for (unsigned closes = 0; closes < 2; closes++) {
        for (size_t length = 100; length < 8 * MIB; length += 4 * MIB) {
            struct recorder client = {0}, server = {0};
            int fds[2];

            tcp_pair(fds);
            recorder_attach(&client, env.loop, tls_transport(fds[0], true));
            recorder_attach(&server, env.loop, tls_transport(fds[1], false));
            SSL_set_verify(ssl_of(&server), SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT,
                           NULL);
            recorder_write(&client, length);
            if (closes && length > MIB)
                weir_stream_close(client.stream, 1000);
            TICK_UNTIL(client.closes && server.closes);
            assert_int_equal(client.error, -EPROTO);
        }
    }
}

TEST(a_pool_with_no_byte_left_keeps_no_output_from_being_sent)
{
    for (int is_client = 0; is_client < 2; is_client++) {
        struct recorder recorder = {0};

        env_restart_capped(4 * MIB);
        recorder_attach_tls(&recorder, is_client);
        recorder_write(&recorder, MIB);
        exhaust_pool();

        SSL *ssl = meet(&recorder);

        hear(ssl, &recorder.peer);
        assert_int_equal(recorder.peer.received, MIB);
        release_filler();
        part(ssl, &recorder);
    }
}

TEST(at_the_cap_handshakes_begin_one_at_a_time_and_only_for_output)
{
    struct recorder idle = {0}, clients[3] = {0};
    char hello[1];

    env_restart_capped(4 * MIB);
    recorder_attach_tls(&idle, true);
    for (size_t i = 0; i < 3; i++) {
        recorder_attach_tls(&clients[i], true);
        recorder_write(&clients[i], 10);
        weir_stream_set_timeout(clients[i].stream, WEIR_TIMEOUT_WRITE, i ? 50 : 0);
    }
    leave_headroom(16 * KIB);
    advance_clock(90);
    assert_int_equal(read(clients[0].peer.fd, hello, 1), 1);
    assert_true(SSL_in_before(ssl_of(&clients[1])) && !clients[1].timeouts[WEIR_TIMEOUT_WRITE]);
    advance_clock(20); /* The first one's peer has stalled, so the second begins too. */
    assert_true(!SSL_in_before(ssl_of(&clients[1])) && SSL_in_before(ssl_of(&clients[2])));

    SSL *ssl = meet(&clients[1]);

    hear(ssl, &clients[1].peer);
    assert_int_equal(clients[1].peer.received, 10);
    advance_clock(10);
    assert_true(!SSL_in_before(ssl_of(&clients[2])) && SSL_in_before(ssl_of(&idle)));
    release_filler();
    recorder_finish(&idle);
    recorder_finish(&clients[0]);
    recorder_finish(&clients[2]);
    part(ssl, &clients[1]);
}

TEST(a_close_succeeds_though_the_hello_found_the_socket_full)
{
    struct recorder client = {0};
    char bytes[4 * KIB];

    recorder_open(&client);
    while (!weir_stream_queued(client.stream)) {
        recorder_write(&client, KIB);
        run_until_quiet();
    }
    weir_chain_truncate(weir_stream_output(client.stream), 0);
    upgrade(&client, true);
    run_until_quiet();
    assert_true(weir_stream_queued(client.stream) > 0);
    weir_stream_close(client.stream, 0);
    run_until_quiet();
    while (read(client.peer.fd, bytes, sizeof bytes) > 0)
        run_until_quiet();
    assert_true(client.closes == 1 && client.error == 0);
    part(NULL, &client);
}

TEST(a_stream_that_closed_in_an_upgrade_hears_of_a_reset)
{
    struct recorder server = {0};
    int fds[2];

    tcp_pair(fds);
    setsockopt(fds[0], SOL_SOCKET, SO_SNDBUF, &(int){MIB}, sizeof(int));
    setsockopt(fds[1], SOL_SOCKET, SO_RCVBUF, &(int){32 * KIB}, sizeof(int));
    recorder_open_on(&server, env.loop, fds);
    recorder_write(&server, 200 * KIB);
    upgrade(&server, false);
    weir_stream_close(server.stream, 0);
    TICK_UNTIL(!weir_stream_queued(server.stream));
    assert_int_equal(server.closes, 0);
    peer_reset(&server.peer);
    TICK_UNTIL(server.closes);
    assert_int_equal(server.error, -ECONNRESET);
}

TEST(a_relay_times_out_on_an_upstream_that_never_answers_its_hello)
{
    struct recorder client = {0}, upstream = {0};

    recorder_open(&client);
    recorder_attach_tls(&upstream, true);
    weir_stream_set_timeout(upstream.stream, WEIR_TIMEOUT_WRITE, 1000);
    assert_non_null(weir_relay_create(client.stream, upstream.stream, NULL, NULL));
    peer_flood(&client.peer, 100);
    advance_clock(1000);
    assert_int_equal(loop_stats().streams, 0);
    close(client.peer.fd);
    close(upstream.peer.fd);
}

static struct lookup {
    unsigned calls;
    bool is_done;
} lookup;

static int look_up_certificate(SSL *ssl, void *unused)
{
    (void)ssl, (void)unused;
    lookup.calls++;
    return lookup.is_done ? 1 : -1;
}

static int look_at_hello(SSL *ssl, int *alert, void *unused)
{
    *alert = SSL_AD_INTERNAL_ERROR;
    return look_up_certificate(ssl, unused);
}

static int verify_later(X509_STORE_CTX *store, void *unused)
{
    SSL *ssl = X509_STORE_CTX_get_ex_data(store, SSL_get_ex_data_X509_STORE_CTX_idx());

    return look_up_certificate(ssl, unused) > 0 || SSL_set_retry_verify(ssl);
}

TEST(a_suspended_handshake_waits_for_the_resume_and_blames_no_peer)
{
    for (int way = 0; way < 3; way++) {
        struct recorder waiter = {0};

        lookup = (struct lookup){0};
        recorder_attach_tls(&waiter, way == 2);
        if (way == 0)
            SSL_set_cert_cb(ssl_of(&waiter), look_up_certificate, NULL);
        SSL_CTX_set_client_hello_cb(server_context, way == 1 ? look_at_hello : NULL, NULL);
        SSL_CTX_set_cert_verify_callback(client_context, way == 2 ? verify_later : NULL, NULL);
        weir_stream_set_timeout(waiter.stream, WEIR_TIMEOUT_READ, 100);
        weir_stream_set_timeout(waiter.stream, WEIR_TIMEOUT_WRITE, 100);
        weir_stream_set_timeout(waiter.stream, WEIR_TIMEOUT_DEADLINE, 500);
        recorder_write(&waiter, 10);

        SSL *ssl = meet(&waiter);

        advance_clock(1000);
        assert_true(lookup.calls == 1 && !waiter.opens && !waiter.closes);
        assert_false(waiter.timeouts[WEIR_TIMEOUT_READ] || waiter.timeouts[WEIR_TIMEOUT_WRITE]);
        assert_int_equal(waiter.timeouts[WEIR_TIMEOUT_DEADLINE], 1);
        weir_stream_resume(waiter.stream);
        run_until_quiet();
        assert_true(lookup.calls == 2 && !waiter.opens);
        lookup.is_done = true;
        weir_stream_resume(waiter.stream);
        TICK_UNTIL((SSL_do_handshake(ssl), hear(ssl, &waiter.peer), waiter.peer.received == 10));
        part(ssl, &waiter);
    }
    SSL_CTX_set_cert_verify_callback(client_context, NULL, NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(an_upgrade_sends_queued_plaintext_first_and_encrypts_what_follows),
        STREAM_TEST(what_is_queued_at_an_upgrade_waits_for_no_rate),
        STREAM_TEST(a_budget_stays_through_an_upgrade_and_counts_plaintext),
        STREAM_TEST(a_hello_that_was_read_with_a_header_goes_to_the_handshake),
        STREAM_TEST(plaintext_that_follows_the_header_never_passes_for_decrypted_input),
        STREAM_TEST(an_upgrade_that_fails_changes_nothing),
        STREAM_TEST(an_upgrade_refuses_a_transport_that_has_a_socket),
        STREAM_TEST(a_stream_that_is_lost_or_reset_refuses_an_upgrade),
        STREAM_TEST(a_close_just_after_an_upgrade_still_sends_the_plaintext),
        STREAM_TEST(plaintext_before_an_upgrade_is_neither_cut_nor_timed_out),
        STREAM_TEST(a_client_that_closes_delivers_everything_though_tickets_come_late),
        STREAM_TEST(near_the_cap_a_handshake_outlasts_the_shed_delay_but_not_for_ever),
        STREAM_TEST(near_the_cap_a_client_that_awaits_its_reply_outlasts_the_shed_delay),
        STREAM_TEST(a_crowd_of_hellos_does_not_starve_an_established_stream),
        STREAM_TEST(an_error_that_a_callback_recovered_from_fails_nothing),
        STREAM_TEST(a_refused_certificate_is_the_error_however_much_was_being_sent),
        STREAM_TEST(a_pool_with_no_byte_left_keeps_no_output_from_being_sent),
        STREAM_TEST(at_the_cap_handshakes_begin_one_at_a_time_and_only_for_output),
        STREAM_TEST(a_close_succeeds_though_the_hello_found_the_socket_full),
        STREAM_TEST(a_stream_that_closed_in_an_upgrade_hears_of_a_reset),
        STREAM_TEST(a_relay_times_out_on_an_upstream_that_never_answers_its_hello),
        STREAM_TEST(a_suspended_handshake_waits_for_the_resume_and_blames_no_peer),
    };

    signal(SIGPIPE, SIG_IGN); /* For the plain SSLs. */
    return cmocka_run_group_tests(tests, make_contexts, free_contexts);
}
