/* Limits and pressure under real cgroups, of the version that $WEIR_GUEST names. */
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "guest.h"
#include "os/clock.h"
#include "os/memory.h"

static bool v1;
static const char *top, *limit_file;
static char parent[64], own[80], sibling[80];

/* Joins a new cgroup that has a parent and a sibling of its own. None has a limit yet. */
static void join_family(void)
{
    snprintf(parent, sizeof parent, "%s/%d", top, (int)getpid());
    snprintf(own, sizeof own, "%s/own", parent);
    snprintf(sibling, sizeof sibling, "%s/sibling", parent);
    make_cgroup(parent);
    if (!v1)
        write_file(parent, "cgroup.subtree_control", "+memory");
    make_cgroup(sibling);
    join_cgroup(own);
}

static void move_mount_to(const char *source, const char *target)
{
    mkdir(target, 0755);
    assert_int_equal(mount(source, target, NULL, MS_BIND, NULL), 0);
    assert_int_equal(umount(top), 0);
}

/* With a cap that ignored the limit, the kernel would kill this process. */
static void expect_a_limit_of_64_mib(void)
{
    static weir_buf *bufs[8192];
    weir_pool *pool = POOL();

    fill_and_touch(pool, 64 * KIB, bufs, COUNT_OF(bufs));
    assert_int_equal(fixture_stats(pool).hard_cap, 48 * MIB);
    assert_int_equal(fixture_stats(pool).soft_cap, 32 * MIB);
}

GUEST_TEST(the_default_caps_follow_the_lowest_limit_above)
{
    join_family();
    write_file(own, limit_file, "200M");
    write_file(parent, limit_file, "64M");
    expect_a_limit_of_64_mib();
}

GUEST_TEST(a_hierarchy_is_found_wherever_it_is_mounted)
{
    join_family();
    write_file(parent, limit_file, "64M");
    take_own_mounts();
    move_mount_to(top, "/some other place");
    expect_a_limit_of_64_mib();
}

/* As Docker does it. v2 has no way to tell of the parent's limit then. */
GUEST_TEST(a_limit_is_found_with_only_the_leaf_mounted)
{
    join_family();
    write_file(v1 ? parent : own, limit_file, "64M");
    take_own_mounts();
    move_mount_to(own, "/leaf");
    assert_int_equal(mount("/leaf", top, NULL, MS_MOVE, NULL), 0);
    expect_a_limit_of_64_mib();
}

GUEST_TEST(a_limit_is_found_in_a_cgroup_namespace)
{
    join_family();
    write_file(v1 ? parent : own, limit_file, "64M");
    take_own_mounts();
    assert_int_equal(unshare(CLONE_NEWCGROUP), 0);
    assert_int_equal(umount(top), 0);
    assert_int_equal(mount("none", top, v1 ? "cgroup" : "cgroup2", 0, v1 ? "memory" : NULL), 0);
    expect_a_limit_of_64_mib();
}

GUEST_TEST(memory_high_counts_as_a_limit)
{
    join_family();
    write_file(parent, "memory.high", "64M");
    write_file(own, "memory.max", "200M");
    expect_a_limit_of_64_mib();
}

GUEST_TEST(the_usable_cpus_follow_a_quota_above)
{
    char above[64], below[80];

    assert_int_equal(weir_usable_cpus(), 2);
    snprintf(above, sizeof above, "/sys/fs/cgroup/%squota", v1 ? "cpu/" : "");
    snprintf(below, sizeof below, "%s/own", above);
    make_cgroup(above);
    join_cgroup(below);
    write_file(above, v1 ? "cpu.cfs_quota_us" : "cpu.max", "800000");
    assert_int_equal(weir_usable_cpus(), 2);
    write_file(above, v1 ? "cpu.cfs_quota_us" : "cpu.max", "90000");
    assert_int_equal(weir_usable_cpus(), 1);
}

static void touch(size_t length)
{
    void *bytes = mmap(NULL, length, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    assert_true(bytes != MAP_FAILED);
    memset(bytes, 1, length);
}

static void exhaust_sibling(void)
{
    join_cgroup(sibling);
    write_file("/proc/self", "oom_score_adj", "1000");
    touch(128 * MIB);
}

static int poll_when_due(void)
{
    weir__sleep_us(600000);
    return weir_pressure_poll();
}

/* Returns the level that is raised when a process in the sibling is killed for lack of memory. */
static int level_after_kill(void)
{
    assert_int_equal(weir_pressure_poll(), WEIR_PRESSURE_NONE);
    assert_int_equal(WTERMSIG(await(spawn(exhaust_sibling))), SIGKILL);
    return poll_when_due();
}

GUEST_TEST(a_parent_that_runs_out_of_memory_is_heard)
{
    join_family();
    write_file(parent, limit_file, "32M");
    weir_pool *pool = POOL();

    churn(pool, 64 * KIB, 64);
    assert_true(held(pool) >= 4 * MIB);
    assert_int_equal(level_after_kill(), WEIR_PRESSURE_CRITICAL);
    assert_int_equal(held(pool), 0);
    assert_int_equal(poll_when_due(), WEIR_PRESSURE_NONE);
}

GUEST_TEST(a_sibling_that_passes_its_own_limit_is_not)
{
    join_family();
    write_file(sibling, limit_file, "16M");
    assert_int_equal(level_after_kill(), WEIR_PRESSURE_NONE);
}

static void pass_high_in_sibling(void)
{
    join_cgroup(sibling);
    while (read_number(parent, "memory.events.local", "high ") == 0)
        touch(64 * KIB);
}

GUEST_TEST(a_parent_that_passes_memory_high_is_heard)
{
    join_family();
    write_file(parent, "memory.high", "16M");
    assert_int_equal(weir_pressure_poll(), WEIR_PRESSURE_NONE);
    assert_int_equal(await(spawn(pass_high_in_sibling)), 0);
    assert_in_range(poll_when_due(), WEIR_PRESSURE_MODERATE, WEIR_PRESSURE_CRITICAL);
}

GUEST_TEST(the_stalls_that_count_are_those_of_the_own_cgroup)
{
    struct pressure_reading reading;

    join_family();
    write_file(parent, "memory.high", "16M");
    assert_true(weir__pressure_read("", &reading));
    assert_int_equal(reading.some_stalled_us, 0);
    assert_true(read_number("/proc/pressure", "memory", "some ") > 0); /* From earlier tests. */
    while (read_number(own, "memory.pressure", "full ") == 0)
        touch(64 * KIB);
    assert_true(weir__pressure_read("", &reading));
    assert_true(reading.some_stalled_us > 0 && reading.all_stalled_us > 0);
}

int main(void)
{
    const struct CMUnitTest for_both[] = {
        cmocka_unit_test(the_default_caps_follow_the_lowest_limit_above),
        cmocka_unit_test(a_hierarchy_is_found_wherever_it_is_mounted),
        cmocka_unit_test(a_limit_is_found_with_only_the_leaf_mounted),
        cmocka_unit_test(a_limit_is_found_in_a_cgroup_namespace),
        cmocka_unit_test(the_usable_cpus_follow_a_quota_above),
        cmocka_unit_test(a_parent_that_runs_out_of_memory_is_heard),
        cmocka_unit_test(a_sibling_that_passes_its_own_limit_is_not),
    };
    const struct CMUnitTest for_v2[] = {
        cmocka_unit_test(memory_high_counts_as_a_limit),
        cmocka_unit_test(a_parent_that_passes_memory_high_is_heard),
        cmocka_unit_test(the_stalls_that_count_are_those_of_the_own_cgroup),
    };
    const char *version = getenv("WEIR_GUEST");

    require_guest();
    v1 = version && strcmp(version, "v1") == 0;
    top = v1 ? "/sys/fs/cgroup/memory" : "/sys/fs/cgroup";
    limit_file = v1 ? "memory.limit_in_bytes" : "memory.max";
    const int failures = cmocka_run_group_tests(for_both, NULL, NULL);

    return failures + (v1 ? 0 : cmocka_run_group_tests(for_v2, NULL, NULL));
}
