/* Makes malloc, calloc, realloc, posix_memalign and mmap fail on request, on the calling thread.
 * In an unpooled pool, that makes buffers fail too. */
#ifndef TESTS_FAULTS_H
#define TESTS_FAULTS_H

#include <stdbool.h>

/* Lets `successes` allocations through, then fails one. */
void fault_arm(unsigned successes);

/* Lets `successes` allocations through, then fails every one. */
void fault_exhaust(unsigned successes);

/* Stops failing, and returns whether the armed fault happened. */
bool fault_disarm(void);

/* For other wrappers that share the count: returns true if this call is the one to fail. */
bool fault_strikes(void);

#endif
