/* An I/O thread. All that reaches it from outside is a message on its pipe, so neither libevent nor
 * a connection needs a lock. Closing the pipe stops it.
 */
#include "worker.h"

#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <unistd.h>

enum {
    /* How long connections wait for memory before the one that holds the most is closed. */
    SHED_DELAY_MS = 1000,
    MAIL_BATCH = 64
};

/* Far shorter than PIPE_BUF, so that each is written whole. */
struct message {
    const struct protocol *protocol; /* NULL: drain. */
    intptr_t fd;
};

static void obey(struct worker *worker, struct message message)
{
    if (message.protocol)
        connection_open(&worker->service, (int)message.fd, message.protocol);
    else
        connections_drain(&worker->service);
}

static void on_mail(evutil_socket_t fd, short events, void *context)
{
    struct worker *worker = context;
    struct message messages[MAIL_BATCH];
    ssize_t length = read(fd, messages, sizeof(messages));

    (void)events;
    if (length == 0)
        event_base_loopbreak(worker->base);
    for (ssize_t i = 0; i < length / (ssize_t)sizeof(messages[0]); i++)
        obey(worker, messages[i]);
}

/* Waits if the pipe is full, which can't last: a worker never waits for the main thread. */
static void tell(struct worker *worker, struct message message)
{
    if (!worker->started) {
        obey(worker, message);
        return;
    }
    while (write(worker->mailbox[1], &message, sizeof(message)) < 0 && errno == EINTR) {
    }
}

int worker_init(struct worker *worker, const struct service *service)
{
    worker->service = *service;
    worker->base = event_base_new();
    if (!worker->base)
        return errno ? -errno : -ENOMEM;

    worker->service.loop = weir_loop_create(worker->base, service->site.pool);
    if (!worker->service.loop)
        return -errno;
    weir_loop_set_shed_delay(worker->service.loop, SHED_DELAY_MS);
    service->site.counters->loop = worker->service.loop;
    return site_open(&worker->service.site);
}

static void *run(void *context)
{
    struct worker *worker = context;

    event_base_dispatch(worker->base);
    return NULL;
}

int worker_start(struct worker *worker)
{
    if (pipe2(worker->mailbox, O_CLOEXEC) != 0)
        return -errno;

    int error = ENOMEM;
    worker->mail =
        event_new(worker->base, worker->mailbox[0], EV_READ | EV_PERSIST, on_mail, worker);
    if (worker->mail && event_add(worker->mail, NULL) == 0)
        error = pthread_create(&worker->thread, NULL, run, worker);
    worker->started = error == 0;
    if (!worker->started) {
        if (worker->mail)
            event_free(worker->mail);
        close(worker->mailbox[0]);
        close(worker->mailbox[1]);
    }
    return -error;
}

void worker_adopt(struct worker *worker, int fd, const struct protocol *protocol)
{
    counter_add(&worker->service.site.counters->accepted);
    tell(worker, (struct message){.protocol = protocol, .fd = fd});
}

void worker_drain(struct worker *worker)
{
    tell(worker, (struct message){0});
}

void worker_stop(struct worker *worker)
{
    if (!worker->started)
        return;
    close(worker->mailbox[1]);
    pthread_join(worker->thread, NULL);
    event_free(worker->mail);
    close(worker->mailbox[0]);
    worker->started = false;
}

void worker_clear(struct worker *worker)
{
    weir_loop_destroy(worker->service.loop);
    site_close(&worker->service.site);
    if (worker->base)
        event_base_free(worker->base);
}
