/* Answers each line from a pool of threads: with the line in capitals, after a millisecond that
 * stands for slow work.
 *
 *   cc workers.c -o workers $(pkg-config --cflags --libs weir-libevent) -pthread
 *   ./workers 7000        and: echo hello | nc -N 127.0.0.1 7000
 *
 * Port 0 picks a free one. SIGTERM ends it.
 *
 * Only the main thread touches streams. A worker posts its answer to the stream's mailbox, which is
 * safe even if the client has gone. A stream is paused while its line is with a worker, which keeps
 * its answers in order and bounds the work that one client can queue.
 */
#include <ctype.h>
#include <pthread.h>

#include "serve.h"

enum {
    WORKERS = 4,
    MAX_LINE = 1024 /* With its ending. */
};

struct job {
    struct job *next;
    weir_mailbox *mailbox;
    size_t length;
    char line[MAX_LINE];
};

static struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct job *first, **end;
    bool closed;
} queue = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, NULL, &queue.first, false};

/* NULL closes the queue. */
static void enqueue(struct job *job)
{
    pthread_mutex_lock(&queue.lock);
    if (job) {
        *queue.end = job;
        queue.end = &job->next;
    }
    queue.closed = !job;
    pthread_cond_broadcast(&queue.changed);
    pthread_mutex_unlock(&queue.lock);
}

/* Waits for a job. Returns NULL once the queue is closed and empty. */
static struct job *dequeue(void)
{
    pthread_mutex_lock(&queue.lock);
    while (!queue.first && !queue.closed)
        pthread_cond_wait(&queue.changed, &queue.lock);
    struct job *job = queue.first;

    if (job && !(queue.first = job->next))
        queue.end = &queue.first;
    pthread_mutex_unlock(&queue.lock);
    return job;
}

/* Runs on the main thread. `stream` is NULL if the client has gone meanwhile. */
static void answer(weir_stream *stream, void *context)
{
    struct job *job = context;

    if (stream && weir_stream_write(stream, job->line, job->length) < 0)
        weir_stream_reset(stream, -ENOBUFS);
    else if (stream)
        weir_stream_resume(stream); /* Any further lines are offered again. */
    free(job);
}

static void *work(void *unused)
{
    for (struct job *job; (job = dequeue());) {
        weir_mailbox *mailbox = job->mailbox; /* Once it is posted, the job isn't ours. */
        int error;

        usleep(1000);
        for (size_t i = 0; i < job->length; i++)
            job->line[i] = (char)toupper((unsigned char)job->line[i]);
        while ((error = weir_mailbox_post(mailbox, answer, job)) == -ENOMEM)
            usleep(10000);
        if (error)
            free(job); /* The loop is gone. */
        weir_mailbox_release(mailbox);
    }
    return unused;
}

static void on_read(weir_stream *stream, weir_chain *input, void *context)
{
    const ssize_t length = weir_chain_find_line(input, WEIR_EOL_LF, NULL);

    (void)context;
    if (length > MAX_LINE || (length < 0 && weir_chain_length(input) >= MAX_LINE))
        weir_stream_reset(stream, -EMSGSIZE);
    if (length > MAX_LINE || length < 0)
        return;
    struct job *job = calloc(1, sizeof *job);

    if (!job || !(job->mailbox = weir_stream_mailbox(stream))) {
        free(job);
        weir_stream_wait_for_memory(stream);
        return;
    }
    job->length = weir_chain_remove(input, job->line, (size_t)length);
    weir_stream_pause(stream);
    enqueue(job);
}

int main(int argc, char **argv)
{
    static const weir_stream_handlers handlers = {.size = sizeof handlers, .on_read = on_read};
    struct server server = {0};
    pthread_t threads[WORKERS];

    server_open(&server, "workers", argc == 2 ? argv[1] : NULL, &handlers);
    for (size_t i = 0; i < WORKERS; i++) {
        errno = pthread_create(&threads[i], NULL, work, NULL);
        need(!errno, "start a thread");
    }
    event_base_dispatch(server.base);

    server_close(&server); /* Workers may still be busy: their mailboxes outlive the loop. */
    enqueue(NULL);
    for (size_t i = 0; i < WORKERS; i++)
        pthread_join(threads[i], NULL);
    return EXIT_SUCCESS;
}
