/* Reads the signals from a signalfd. libevent's signal events won't do for a program with threads:
 * some versions need the signals unblocked, and others need them blocked on every thread.
 */
#include "signals.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <unistd.h>

struct signals {
    int fd;
    struct event *readable;
    signal_fn *on_signal;
    void *context;
};

static void on_readable(evutil_socket_t fd, short events, void *context)
{
    const struct signals *signals = context;
    struct signalfd_siginfo info;

    (void)events;
    if (read(fd, &info, sizeof(info)) == (ssize_t)sizeof(info))
        signals->on_signal((int)info.ssi_signo, signals->context);
}

/* Returns a descriptor that gets the signals in place of the calling thread, or -1. */
static int divert(void)
{
    sigset_t set;

    sigemptyset(&set);
    sigaddset(&set, SIGTERM);
    sigaddset(&set, SIGINT);
    sigaddset(&set, SIGHUP);
    sigaddset(&set, SIGUSR1);
    pthread_sigmask(SIG_BLOCK, &set, NULL);
    return signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC);
}

struct signals *signals_create(struct event_base *base, signal_fn *on_signal, void *context)
{
    struct signals *signals = malloc(sizeof(*signals));

    if (!signals)
        return NULL;
    *signals = (struct signals){.fd = divert(), .on_signal = on_signal, .context = context};
    if (signals->fd >= 0)
        signals->readable =
            event_new(base, signals->fd, EV_READ | EV_PERSIST, on_readable, signals);
    if (signals->readable && event_add(signals->readable, NULL) == 0)
        return signals;

    const int error = signals->fd < 0 ? errno : ENOMEM;

    signals_destroy(signals);
    errno = error;
    return NULL;
}

void signals_destroy(struct signals *signals)
{
    if (!signals)
        return;
    if (signals->readable)
        event_free(signals->readable);
    if (signals->fd >= 0)
        close(signals->fd);
    free(signals);
}
