/* An I/O thread. All that reaches it from outside is mail to its loop, so neither libevent nor a
 * connection needs a lock.
 */
#include "worker.h"

#include <errno.h>
#include <event2/event.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum {
    /* How long connections wait for memory before stalled ones are reset. */
    SHED_DELAY_MS = 1000
};

/* A file that was removed keeps its space on the disk for as long as it is open. */
static const struct timeval close_file_interval = {.tv_sec = 1};

/* An arrival on its way to another thread. */
struct parcel {
    struct service *service;
    struct arrival arrival;
};

static void on_parcel(weir_stream *none, void *context)
{
    struct parcel *parcel = context;

    (void)none;
    connection_open(parcel->service, parcel->arrival);
    free(parcel);
}

static void on_drain(weir_stream *none, void *worker)
{
    (void)none;
    connections_drain(&((struct worker *)worker)->service);
}

static void on_stop(weir_stream *none, void *worker)
{
    (void)none;
    event_base_loopbreak(((struct worker *)worker)->base);
}

static void on_close_file(evutil_socket_t unused, short events, void *file)
{
    (void)unused, (void)events;
    served_file_close(file);
}

/* For the orders that must not be lost: waits, if need be, until there is memory for the mail. */
static void order(struct worker *worker, weir_stream_fn *obey)
{
    while (weir_mailbox_post(worker->mailbox, obey, worker) == -ENOMEM)
        nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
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
    worker->mailbox = weir_loop_mailbox(worker->service.loop);
    if (!worker->mailbox)
        return -errno;
    if (service->options->file) {
        worker->close_file =
            event_new(worker->base, -1, EV_PERSIST, on_close_file, &worker->service.site.file);
        if (!worker->close_file || event_add(worker->close_file, &close_file_interval) != 0)
            return -ENOMEM;
    }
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
    int error = pthread_create(&worker->thread, NULL, run, worker);

    worker->started = error == 0;
    return -error;
}

static bool send_parcel(struct worker *worker, struct arrival arrival)
{
    struct parcel *parcel = malloc(sizeof(*parcel));
    if (!parcel)
        return false;

    *parcel = (struct parcel){&worker->service, arrival};
    if (weir_mailbox_post(worker->mailbox, on_parcel, parcel) == 0)
        return true;
    free(parcel);
    return false;
}

void worker_adopt(struct worker *worker, struct arrival arrival)
{
    struct counters *counters = worker->service.site.counters;

    counter_add(&counters->accepted);
    if (!worker->started) {
        connection_open(&worker->service, arrival);
    } else if (!send_parcel(worker, arrival)) {
        close(arrival.fd);
        counter_add(&counters->lost);
    }
}

void worker_drain(struct worker *worker)
{
    order(worker, on_drain);
}

void worker_stop(struct worker *worker)
{
    if (!worker->started)
        return;
    order(worker, on_stop);
    pthread_join(worker->thread, NULL);
    worker->started = false;
}

void worker_clear(struct worker *worker)
{
    weir_loop_destroy(worker->service.loop);
    weir_mailbox_release(worker->mailbox);
    site_close(&worker->service.site);
    if (worker->close_file)
        event_free(worker->close_file);
    if (worker->base)
        event_base_free(worker->base);
}
