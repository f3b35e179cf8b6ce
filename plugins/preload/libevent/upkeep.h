/* Runs the preload's decay, and rewrites its report file, from the program's event loops. */
#ifndef WEIR_PRELOAD_UPKEEP_H
#define WEIR_PRELOAD_UPKEEP_H

#include <sys/time.h>
#include <weir.h>

/* Either argument may be NULL. Call it before main. */
void weir__upkeep_start(weir_pool *decaying, void (*report)(void));

/* Does the upkeep if it is due. Returns how long to poll: `timeout`, or `shorter`, filled in. */
struct timeval *weir__upkeep_before_poll(struct timeval *timeout, struct timeval *shorter);

#endif
