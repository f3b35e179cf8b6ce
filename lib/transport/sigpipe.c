/* Writing without SIGPIPE. See sigpipe.h. */
#include "sigpipe.h"

#include <errno.h>
#include <signal.h>
#include <time.h>

static sigset_t only_sigpipe(void)
{
    sigset_t set;

    sigemptyset(&set);
    sigaddset(&set, SIGPIPE);
    return set;
}

struct sigpipe_guard weir__sigpipe_block(void)
{
    const sigset_t sigpipe = only_sigpipe();
    struct sigpipe_guard guard = {0};
    sigset_t set;

    pthread_sigmask(SIG_BLOCK, &sigpipe, &set);
    guard.was_blocked = sigismember(&set, SIGPIPE) == 1;
    guard.was_pending = guard.was_blocked && !sigpending(&set) && sigismember(&set, SIGPIPE) == 1;
    return guard;
}

void weir__sigpipe_restore(struct sigpipe_guard guard, ssize_t result, size_t length)
{
    const sigset_t sigpipe = only_sigpipe();
    const struct timespec no_wait = {0};
    /* A call that loses its reader half way raises the signal, and still returns its count. */
    const bool may_have_raised = result < 0 ? result != -EAGAIN : (size_t)result < length;

    /* One that was pending is the program's, and signals of a kind don't add up. */
    if (may_have_raised && !guard.was_pending) {
        while (sigtimedwait(&sigpipe, NULL, &no_wait) < 0 && errno == EINTR) {
        }
    }
    if (!guard.was_blocked)
        pthread_sigmask(SIG_UNBLOCK, &sigpipe, NULL);
}
