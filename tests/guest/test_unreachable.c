/* Streams whose peer is cut off, while a router or a firewall says why. TCP keeps trying, and when
 * it gives up, it reports that reason in place of ETIMEDOUT. The test plays the router, on a raw
 * socket. */
#include <netinet/ip.h>
#include <netinet/ip_icmp.h>
#include <netinet/tcp.h>
#include <poll.h>

#include "guest.h"
#include "stream_fixture.h"

enum {
    REPLY = 60,
    REQUEST = 100,
    UPLOAD = 256 * KIB, /* Fills the stream, which then writes before it reads. */
    GIVE_UP_MS = 500
};

static const struct reason {
    uint8_t icmp_code;
    int error;
} reasons[] = {
    {ICMP_NET_UNREACH, ENETUNREACH},  {ICMP_HOST_UNREACH, EHOSTUNREACH},
    {ICMP_PROT_UNREACH, ENOPROTOOPT}, {ICMP_PORT_UNREACH, ECONNREFUSED},
    {ICMP_SR_FAILED, EOPNOTSUPP},     {ICMP_HOST_UNKNOWN, EHOSTDOWN},
    {ICMP_HOST_ISOLATED, ENONET},
};

static uint16_t checksum(const void *bytes, size_t length)
{
    uint32_t sum = 0;

    for (size_t at = 0; at < length; at += 2) {
        uint16_t word;

        memcpy(&word, (const char *)bytes + at, sizeof word);
        sum += word;
    }
    while (sum >> 16)
        sum = (sum & 0xffff) + (sum >> 16);
    return (uint16_t)~sum;
}

/* The start of a packet, which is what a router quotes. */
struct headers {
    struct iphdr ip;
    struct tcphdr tcp;
};

static bool is_request(const struct headers *packet)
{
    return ntohs(packet->ip.tot_len) == (packet->ip.ihl + packet->tcp.doff) * 4 + REQUEST;
}

/* Waits until the tap has seen a request go by, and answers that it can't be delivered. */
static void reject_request(int tap, uint8_t icmp_code)
{
    const struct sockaddr_in sender = {.sin_family = AF_INET,
                                       .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    const int router = socket(AF_INET, SOCK_RAW, IPPROTO_ICMP);
    struct {
        struct icmphdr icmp;
        struct headers quoted;
    } answer = {.icmp = {.type = ICMP_DEST_UNREACH, .code = icmp_code}};

    do
        assert_int_equal(read(tap, &answer.quoted, sizeof answer.quoted), sizeof answer.quoted);
    while (!is_request(&answer.quoted));
    answer.icmp.checksum = checksum(&answer, sizeof answer);
    assert_int_equal(
        sendto(router, &answer, sizeof answer, 0, (const struct sockaddr *)&sender, sizeof sender),
        sizeof answer);
    close(router);
}

/* Leaves a reply unread in `fd`, whose connection TCP has just given up. */
static void cut_off(int fd, struct peer *peer, uint8_t icmp_code)
{
    setsockopt(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, &(unsigned){GIVE_UP_MS}, sizeof(unsigned));
    assert_int_equal(peer_send(peer, REPLY), REPLY);
    peer_vanish(peer);
    const int tap = socket(AF_INET, SOCK_RAW, IPPROTO_TCP);

    assert_int_equal(write(fd, pattern_at(0), REQUEST), REQUEST);
    reject_request(tap, icmp_code);
    close(tap);
    assert_int_equal(poll(&(struct pollfd){.fd = fd}, 1, 60000), 1);
}

static void expect_reply_then(struct recorder *recorder, int error)
{
    TICK_UNTIL(recorder->closes);
    assert_int_equal(recorder->received, REPLY);
    assert_int_equal(recorder->eofs, 0);
    assert_int_equal(recorder->error, -error);
    recorder_finish(recorder);
}

static void cut_off_for_each_reason(void (*send_more)(struct recorder *recorder))
{
    for (size_t i = 0; i < COUNT_OF(reasons); i++) {
        struct recorder recorder = {0};
        int fds[2];

        tcp_pair(fds);
        recorder_open_on(&recorder, env.loop, fds);
        cut_off(fds[0], &recorder.peer, reasons[i].icmp_code);
        send_more(&recorder);
        expect_reply_then(&recorder, reasons[i].error);
    }
}

static void send_nothing(struct recorder *recorder)
{
    (void)recorder;
}

static void send_bytes(struct recorder *recorder)
{
    recorder_write(recorder, UPLOAD);
}

static void send_file(struct recorder *recorder)
{
    close(recorder_write_file(recorder, UPLOAD));
}

TEST(what_arrived_is_read_before_the_reason_is_heard)
{
    cut_off_for_each_reason(send_nothing);
}

TEST(what_arrived_is_read_though_a_write_hears_the_reason_first)
{
    cut_off_for_each_reason(send_bytes);
}

TEST(what_arrived_is_read_though_a_file_is_to_be_sent_first)
{
    cut_off_for_each_reason(send_file);
}

TEST(what_arrived_is_read_though_the_stream_is_made_after_the_loss)
{
    for (size_t i = 0; i < COUNT_OF(reasons); i++) {
        struct recorder recorder = {0};
        int fds[2];

        tcp_pair(fds);
        cut_off(fds[0], &(struct peer){.fd = fds[1]}, reasons[i].icmp_code);
        recorder_open_on(&recorder, env.loop, fds);
        expect_reply_then(&recorder, reasons[i].error);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(what_arrived_is_read_before_the_reason_is_heard),
        STREAM_TEST(what_arrived_is_read_though_a_write_hears_the_reason_first),
        STREAM_TEST(what_arrived_is_read_though_a_file_is_to_be_sent_first),
        STREAM_TEST(what_arrived_is_read_though_the_stream_is_made_after_the_loss),
    };

    require_guest();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
