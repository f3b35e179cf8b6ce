/* Which loops share a pool. They shed together, and share its kernel cap. */
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "../stream/loop.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct list all = {&all, &all};
static bool fork_handled;

void weir__siblings_lock(void)
{
    pthread_mutex_lock(&lock);
}

void weir__siblings_unlock(void)
{
    pthread_mutex_unlock(&lock);
}

static struct siblings *find_or_add(const weir_pool *pool)
{
    LIST_EACH (at, &all) {
        struct siblings *siblings = CONTAINER_OF(at, struct siblings, in_process);

        if (siblings->pool == pool)
            return siblings;
    }
    struct siblings *siblings = calloc(1, sizeof *siblings);

    if (siblings) {
        siblings->pool = pool;
        list_init(&siblings->loops);
        list_append(&all, &siblings->in_process);
    }
    return siblings;
}

int weir__siblings_join(weir_loop *loop)
{
    weir__siblings_lock();
    if (!fork_handled)
        fork_handled =
            pthread_atfork(weir__siblings_lock, weir__siblings_unlock, weir__siblings_unlock) == 0;
    loop->siblings = fork_handled ? find_or_add(loop->pool) : NULL;
    if (loop->siblings)
        list_append(&loop->siblings->loops, &loop->in_siblings);
    weir__siblings_unlock();
    return loop->siblings ? 0 : -ENOMEM;
}

void weir__siblings_leave(weir_loop *loop)
{
    weir__siblings_lock();
    list_remove(&loop->in_siblings);
    if (list_empty(&loop->siblings->loops)) {
        list_remove(&loop->siblings->in_process);
        free(loop->siblings);
    }
    weir__siblings_unlock();
}
