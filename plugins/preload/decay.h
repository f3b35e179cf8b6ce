/* Runs the preload's decay from the program's event loops. */
#ifndef WEIR_PRELOAD_DECAY_H
#define WEIR_PRELOAD_DECAY_H

#include <weir.h>

/* Loops that start from now on maintain `pool`. Call it before main. */
void weir__decay_start(weir_pool *pool);

#endif
