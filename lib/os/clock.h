/* Monotonic time. */
#ifndef WEIR_OS_CLOCK_H
#define WEIR_OS_CLOCK_H

#include <stdint.h>

typedef uint64_t clock_fn(void);

uint64_t weir__now_ms(void);

/* Sleeps the whole time, under a second, and is never a cancellation point. */
void weir__sleep_us(long microseconds);

#endif
