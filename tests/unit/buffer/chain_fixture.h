/* What the tests of slices, chains, cursors and accounts share: a pool, two chains that are
 * validated when the test ends, known bytes, and ways to lay a chain out. */
#ifndef TESTS_CHAIN_FIXTURE_H
#define TESTS_CHAIN_FIXTURE_H

#include "faults.h"
#include "fixture.h"

#include <limits.h>

#define NOISE_LENGTH MIB

extern weir_pool *pool;
extern weir_chain *chain;
extern weir_chain *other;
/* Seeded lower-case letters. */
extern uint8_t noise[NOISE_LENGTH];

int chain_setup(void **state);
int unpooled_chain_setup(void **state);
int chain_teardown(void **state);

#define CHAIN_TEST(test) cmocka_unit_test_setup_teardown(test, chain_setup, chain_teardown)
/* The pool is unpooled, so that faults.h reaches every buffer. */
#define FAULT_TEST(test) cmocka_unit_test_setup_teardown(test, unpooled_chain_setup, chain_teardown)

#define UNUSED __attribute__((unused))

/* Asserts that `subject` is valid and has exactly these bytes. */
void assert_bytes(const weir_chain *subject, const void *bytes, size_t length);
void assert_text(const weir_chain *subject, const char *text);

void append(weir_chain *to, const void *bytes, size_t length);
void append_text(weir_chain *to, const char *text);

/* Returns an owned slice of a copy of `bytes`, at the start of a new buffer. */
weir_slice slice_of(const void *bytes, size_t length, size_t capacity, unsigned flags);

/* Appends `bytes` in slices of `step`, which don't coalesce because their buffers are to be wiped.
 */
void append_in_slices(weir_chain *to, const void *bytes, size_t length, size_t step);

/* Appends `bytes` from a new buffer that only the chain holds, and returns where they are in it. */
const uint8_t *append_buffer(weir_chain *to, const void *bytes, size_t length, size_t capacity);

/* Returns the descriptor of a new file that has all the noise. */
int noise_file(void);

size_t slice_count(const weir_chain *subject);
size_t live_bytes(void);

/* Runs `call` with memory running out after 0, 1, 2... allocations until it succeeds, and returns
 * its result. It must fail at least once, each time with -ENOMEM and both chains as they were. */
ssize_t survive_exhaustion(ssize_t (*call)(void));

#endif
