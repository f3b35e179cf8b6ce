/* What every unit test needs: cmocka, a pool that is checked when the test ends, seeded numbers. */
#ifndef TESTS_FIXTURE_H
#define TESTS_FIXTURE_H

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>
#include <weir.h>

#include "os/numbers.h"

/* Creates a pool from `config` (NULL: defaults) that is pooled even under ASan and Valgrind, unless
 * `config` names a mode. */
weir_pool *fixture_pool(const weir_config *config);

/* Asserts that nothing is live and that the validator passes, then destroys the pool. */
void fixture_finish(weir_pool *pool);

weir_stats fixture_stats(weir_pool *pool);

/* A test whose *state is a default pool. */
int fixture_setup(void **state);
int fixture_teardown(void **state);
#define POOL_TEST(test) cmocka_unit_test_setup_teardown(test, fixture_setup, fixture_teardown)

/* Connects two sockets over loopback with libc alone. Only ends[1], the client's, blocks. */
void fixture_tcp_ends(int ends[2]);

/* Returns a number below `bound`, the same for the same seed. */
size_t fixture_random(uint64_t *seed, size_t bound);

/* Returns `rounds`, or a twentieth of it under Valgrind, ThreadSanitizer and qemu. */
size_t fixture_rounds(size_t rounds);

/* True under qemu's emulation of one process, which gets some system calls wrong. */
bool fixture_emulated(void);

#endif
