/* weir for libevent: streams, help for bufferevents, and a pool's upkeep on an event_base. */
#ifndef WEIR_EVENT_H
#define WEIR_EVENT_H

#include <weir.h>
#include <weir/budget.h>
#include <weir/bufferevent.h>
#include <weir/filter.h>
#include <weir/mailbox.h>
#include <weir/stream.h>

WEIR_BEGIN_DECLS

/** Runs a pool's decay, and watches memory pressure, from an event_base. */
typedef struct weir_maintainer weir_maintainer;

/**
 * Calls weir_pool_maintain whenever it is due, and weir_pressure_poll once a second. One serves a
 * pool however many threads use it, and libevent needs no thread support for that.
 *
 * Create and destroy it on the thread that runs `base`; `base` and `pool` must outlive it. Its
 * events keep event_base_dispatch from returning. Fails with EINVAL, ENOMEM, EMFILE or ENFILE.
 */
WEIR_API weir_maintainer *weir_maintainer_create(struct event_base *base, weir_pool *pool);

/** Stops the upkeep. Other threads may be using the pool meanwhile. */
WEIR_API void weir_maintainer_destroy(weir_maintainer *maintainer);

WEIR_END_DECLS

#endif
