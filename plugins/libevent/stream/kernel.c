/* The system calls that streams make for themselves, past their transports. See kernel.h. */
#include "kernel.h"

#include <linux/sock_diag.h>
#include <linux/sockios.h>
#include <linux/tcp.h> /* glibc has only the oldest part of struct tcp_info. */
#include <netinet/in.h>
#include <poll.h>
#include <stdatomic.h>
#include <stddef.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "../../../lib/common/sizes.h"
#include "../../../lib/common/socket_calls.h"

enum {
    STATE_CLOSED = 7, /* TCP_CLOSE, from a header that clashes with <linux/tcp.h>. */
    /* SO_BUF_LOCK and SOCK_SNDBUF_LOCK, which came with Linux 5.15. */
    SIZES_SET_BY_PROGRAM = 72,
    SEND_SIZE_IS_SET = 1
};

/* Set once the kernel has shown that it keeps TCP's records, as Linux does and gVisor doesn't. */
static atomic_bool keeps_records;

/* Fills `info`, with zeroes where there is no answer. Returns how many of its bytes are real
 * figures: none from a kernel that leaves them blank, which shows in a segment size of 0. */
static size_t ask_tcp(int fd, struct tcp_info *info)
{
    socklen_t length = sizeof *info;

    *info = (struct tcp_info){0};
    if (getsockopt(fd, IPPROTO_TCP, TCP_INFO, info, &length) || !info->tcpi_snd_mss)
        return 0;
    if (!atomic_load_explicit(&keeps_records, memory_order_relaxed))
        atomic_store_explicit(&keeps_records, true, memory_order_relaxed);
    return length;
}

int weir__kernel_poll(int fd)
{
    struct pollfd one = {.fd = fd, .events = POLLIN | POLLOUT};

    return poll(&one, 1, 0) == 1 ? one.revents : 0;
}

int weir__kernel_take_error(int fd)
{
    const int error = socket_option(fd, SOL_SOCKET, SO_ERROR);

    return error > 0 ? -error : 0;
}

/* The kernel sends new bytes only as the peer makes room for them. It also sends bytes again to a
 * peer that has vanished, and a peer with no room still answers probes, so both times count. */
bool weir__kernel_ms_since_peer_progress(int fd, uint32_t *ms)
{
    struct tcp_info info;

    if (ask_tcp(fd, &info) < offsetof(struct tcp_info, tcpi_pmtu))
        return false;
    *ms = info.tcpi_last_data_sent > info.tcpi_last_ack_recv ? info.tcpi_last_data_sent
                                                             : info.tcpi_last_ack_recv;
    /* One timeout may be a lost packet. After more, what is answered is only repetition. */
    if (info.tcpi_retransmits > 1)
        *ms = UINT32_MAX;
    return true;
}

bool weir__kernel_has_backlog(int fd)
{
    int unsent = 0;

    return !ioctl(fd, SIOCOUTQNSD, &unsent) && unsent > 0;
}

bool weir__kernel_measure_queues(int fd, struct kernel_queues *queues)
{
    uint32_t figures[SK_MEMINFO_WMEM_QUEUED + 1] = {0};
    socklen_t length = sizeof figures;
    const bool answered = !getsockopt(fd, SOL_SOCKET, SO_MEMINFO, figures, &length);

    *queues = (struct kernel_queues){figures[SK_MEMINFO_WMEM_QUEUED],
                                     figures[SK_MEMINFO_RMEM_ALLOC], figures[SK_MEMINFO_SNDBUF]};
    return answered && queues->send_buffer;
}

bool weir__kernel_limit_unsent(int fd, int was, int bytes)
{
    if (socket_option(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT) != was)
        return false;
    const int sizes = socket_option(fd, SOL_SOCKET, SIZES_SET_BY_PROGRAM);
    const int limit = sizes > 0 && sizes & SEND_SIZE_IS_SET ? 0 : bytes;

    return !setsockopt(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &limit, sizeof limit) && limit;
}

size_t weir__kernel_readable_bytes(int fd)
{
    int count = 0;

    return ioctl(fd, FIONREAD, &count) ? SIZE_MAX : (size_t)count;
}

struct kernel_sender weir__kernel_sender(int fd)
{
    struct tcp_info info;

    ask_tcp(fd, &info);

    const size_t segment = info.tcpi_snd_mss;
    const size_t window = smaller(info.tcpi_snd_wnd, info.tcpi_snd_cwnd * segment);

    return (struct kernel_sender){segment, info.tcpi_notsent_bytes,
                                  window - smaller(info.tcpi_unacked * segment, window)};
}

/* Only a kernel that is known to be Linux is asked: gVisor keeps corked bytes past the shutdown. */
void weir__kernel_cork(int fd)
{
    const int on = 1;
    struct tcp_info info;

    if (atomic_load_explicit(&keeps_records, memory_order_relaxed) || ask_tcp(fd, &info))
        (void)setsockopt(fd, IPPROTO_TCP, TCP_CORK, &on, sizeof on);
}

/* A reset leaves the same state, so the counts decide. The end of the output is acknowledged as one
 * more byte. So is the start, on the side that connected, which can't make up for a missing one.
 * Without counts, only the error that a reset leaves tells the two apart. */
bool weir__kernel_has_ended_well(int fd, int *error)
{
    struct tcp_info info;
    const bool has_counts = ask_tcp(fd, &info) >= offsetof(struct tcp_info, tcpi_dsack_dups);

    *error = 0;
    if (info.tcpi_state != STATE_CLOSED)
        return false;
    if (has_counts)
        return !info.tcpi_notsent_bytes &&
               info.tcpi_bytes_acked > info.tcpi_bytes_sent - info.tcpi_bytes_retrans;
    const int pending = socket_option(fd, SOL_SOCKET, SO_ERROR);

    *error = pending > 0 ? -pending : 0;
    return pending == 0;
}

void weir__kernel_reset_on_close(int fd)
{
    const struct linger at_once = {.l_onoff = 1};

    (void)setsockopt(fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
}
