/* Waking an event_base from another thread. See wakeup.h. */
#include "wakeup.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <unistd.h>

enum {
    FLAGS = EFD_NONBLOCK | EFD_CLOEXEC
};

static pthread_mutex_t all_lock = PTHREAD_MUTEX_INITIALIZER;
static struct list all = {&all, &all};
static bool fork_handled;

static void lock_all(void)
{
    pthread_mutex_lock(&all_lock);
}

static void unlock_all(void)
{
    pthread_mutex_unlock(&all_lock);
}

/* Keeps the descriptor's number, by which event_reinit watches it again. The new one starts awake,
 * since a wake-up may have been on its way. */
static void renew(const struct wakeup *wakeup)
{
    int fresh = eventfd(1, FLAGS);

    if (fresh < 0 && errno == EMFILE && close(wakeup->fd) == 0)
        fresh = eventfd(1, FLAGS);
    if (fresh >= 0 && fresh != wakeup->fd) {
        (void)dup3(fresh, wakeup->fd, O_CLOEXEC);
        close(fresh);
    }
}

static void renew_all_in_child(void)
{
    const int saved_errno = errno;

    LIST_EACH (at, &all)
        renew(CONTAINER_OF(at, struct wakeup, in_process));
    unlock_all();
    errno = saved_errno;
}

int weir__wakeup_open(struct wakeup *wakeup, struct event_base *base, event_callback_fn callback,
                      void *context)
{
    const int edges = event_base_get_features(base) & EV_FEATURE_ET ? EV_ET : 0;

    lock_all();
    if (!fork_handled)
        fork_handled = pthread_atfork(lock_all, unlock_all, renew_all_in_child) == 0;
    errno = ENOMEM;
    wakeup->fd = fork_handled ? eventfd(0, FLAGS) : -1;
    if (wakeup->fd >= 0)
        list_append(&all, &wakeup->in_process);
    unlock_all();
    if (wakeup->fd < 0)
        return -1;
    event_assign(&wakeup->event, base, wakeup->fd, (short)(EV_READ | EV_PERSIST | edges), callback,
                 context);
    return 0;
}

void weir__wakeup_clear(struct wakeup *wakeup)
{
    eventfd_t count;

    /* Each write to an eventfd is an edge, so a base that can watch for edges needs no read. */
    if (!(event_get_events(&wakeup->event) & EV_ET))
        (void)eventfd_read(wakeup->fd, &count);
}

void weir__wakeup_send(const struct wakeup *wakeup)
{
    (void)eventfd_write(wakeup->fd, 1); /* It can't fail before the 2^64th time. */
}

void weir__wakeup_close(struct wakeup *wakeup)
{
    lock_all();
    list_remove(&wakeup->in_process);
    unlock_all();
    close(wakeup->fd);
}
