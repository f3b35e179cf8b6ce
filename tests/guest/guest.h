/* What the tests that run in a virtual machine share. They change its cgroups and kernel settings,
 * so they refuse to run anywhere else. `./run check guest` boots it. */
#ifndef TESTS_GUEST_H
#define TESTS_GUEST_H

#include <sys/types.h>

#include "../unit/pool/pool_fixture.h"

/* A test that runs in a process of its own, which it may move to a cgroup or get killed. */
#define GUEST_TEST(name)                                                                           \
    static void name##_body(void);                                                                 \
    TEST(name)                                                                                     \
    {                                                                                              \
        assert_int_equal(await(spawn(name##_body)), 0);                                            \
    }                                                                                              \
    static void name##_body(void)

/* Exits unless this is the guest. */
void require_guest(void);

/* Runs `body` in a child, where a failed assertion aborts. */
pid_t spawn(void (*body)(void));
/* Returns the child's status, as waitpid gives it. */
int await(pid_t child);

void write_file(const char *directory, const char *name, const char *text);
size_t read_number(const char *directory, const char *name, const char *label);

/* Makes the cgroup, unless it exists. */
void make_cgroup(const char *directory);
void join_cgroup(const char *directory);

/* From here on, what the process mounts and unmounts leaves the other tests alone. */
void take_own_mounts(void);

/* The process's resident bytes, other than its files'. */
size_t resident_bytes(void);

/* Takes buffers and writes to all their bytes until one is refused. Returns how many it got. */
size_t fill_and_touch(weir_pool *pool, size_t size, weir_buf **bufs, size_t most);

#endif
