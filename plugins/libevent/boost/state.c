/* Finds a bufferevent's boost, and holds what every part of the boost shares. */
#include <errno.h>

#include "boost.h"

struct boost_host weir__boost_host;
__thread const struct bufferevent *weir__boost_reading;

/* Where an evbuffer's list of callbacks is; 0 until the first boost. Every thread that stores it
 * stores the same value, and it publishes nothing else, so relaxed order is enough. */
static atomic_size_t list_offset;

static struct libevent_entry *first_entry(struct evbuffer *buffer)
{
    const size_t offset = atomic_load_explicit(&list_offset, memory_order_relaxed);

    return offset ? *libevent_list_of(buffer, offset) : NULL;
}

void weir__boost_learn_layout(const struct evbuffer *buffer, const struct libevent_entry *first)
{
    atomic_store_explicit(&list_offset, libevent_list_offset(buffer, first), memory_order_relaxed);
}

bool weir__boost_is_in_use(void)
{
    return atomic_load_explicit(&list_offset, memory_order_relaxed) != 0;
}

struct libevent_entry *weir__boost_entry(struct evbuffer *output)
{
    struct libevent_entry *entry = first_entry(output);

    while (entry && !(entry->flags & LIBEVENT_ENTRY_SPARE))
        entry = entry->next;
    return entry;
}

void weir__boost_put_first(struct evbuffer *buffer, struct libevent_entry *entry)
{
    const size_t offset = atomic_load_explicit(&list_offset, memory_order_relaxed);

    libevent_link_entry(libevent_list_of(buffer, offset), entry);
}

bool weir__boost_input_is_watched(const struct boost *boost)
{
    const struct libevent_entry *entry = first_entry(boost->bev->input);

    while (entry && (entry->context == boost || (entry->flags & LIBEVENT_ENTRY_NODEFER)))
        entry = entry->next;
    return entry != NULL;
}

void weir__boost_end(struct bufferevent *bev, short events, int error, int trigger_options)
{
    bufferevent_disable(bev, events & BEV_EVENT_READING ? EV_READ : EV_WRITE);
    errno = error;
    bufferevent_trigger_event(bev, events, trigger_options);
}
