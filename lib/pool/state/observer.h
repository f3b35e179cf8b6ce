/* What memory pressure needs of the pools' observers. pool_state.h declares the rest. */
#ifndef WEIR_POOL_OBSERVER_H
#define WEIR_POOL_OBSERVER_H

#include "callbacks.h"

/* Runs `call` for each pressure observer. The pools' events that they cause are told afterwards,
 * since a program may guard both kinds of observer with one mutex. */
void weir__pressure_observers_tell(callback_call_fn *call, const void *news);

#endif
