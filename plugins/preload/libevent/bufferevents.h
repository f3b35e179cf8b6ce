/* Boosts each bufferevent that the program, or libevent on its behalf, makes. */
#ifndef WEIR_PRELOAD_BUFFEREVENTS_H
#define WEIR_PRELOAD_BUFFEREVENTS_H

#include <weir.h>

#include "../settings.h"

/* Bufferevents that are made from now on get the parts that `settings` names. Call before main. */
void weir__bufferevents_start(weir_pool *pool, const struct settings *settings);

#endif
