/* Low-memory events, and what the kernel's files say, read from a made-up root. */
#include <ftw.h>
#include <sys/stat.h>

#include "os/cpus.h"
#include "pool/pressure.h"
#include "pool_fixture.h"

static char root[32];

static void make_root(void)
{
    snprintf(root, sizeof root, "/tmp/weir-root-XXXXXX");
    assert_non_null(mkdtemp(root));
}

static int remove_one(const char *path, const struct stat *info, int type, struct FTW *place)
{
    (void)info, (void)type, (void)place;
    return remove(path);
}

static void remove_root(void)
{
    assert_int_equal(nftw(root, remove_one, 8, FTW_DEPTH | FTW_PHYS), 0);
}

static void put(const char *name, const char *text)
{
    char path[256];

    snprintf(path, sizeof path, "%s/%s", root, name);
    for (char *slash = path + strlen(root); (slash = strchr(slash + 1, '/')); *slash = '/') {
        *slash = '\0';
        mkdir(path, 0700);
    }
    FILE *file = fopen(path, "w");

    assert_non_null(file);
    fputs(text, file);
    fclose(file);
}

TEST(the_limit_is_the_lowest_of_the_v2_cgroups_above)
{
    make_root();
    const size_t ram = weir__memory_limit(root);

    assert_true(ram > 64 * MIB);
    put("proc/self/cgroup", "0::/a/b/c\n");
    put("sys/fs/cgroup/a/b/c/memory.max", "max\n");
    assert_int_equal(weir__memory_limit(root), ram);
    put("sys/fs/cgroup/a/b/memory.max", "2097152\n");
    put("sys/fs/cgroup/a/memory.max", "1048576\n");
    assert_int_equal(weir__memory_limit(root), MIB);
    remove_root();
}

TEST(a_v1_limit_is_found_in_a_container_too)
{
    make_root();
    const size_t ram = weir__memory_limit(root);

    put("proc/self/cgroup", "0::/x\n5:cpu,memory:/docker/not-mounted\n1:name=systemd:/y\nodd\n");
    put("sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n");
    assert_int_equal(weir__memory_limit(root), ram);
    put("sys/fs/cgroup/memory/memory.limit_in_bytes", "3145728\n");
    assert_int_equal(weir__memory_limit(root), 3 * MIB);
    remove_root();
}

TEST(memory_high_is_a_limit_and_so_is_that_of_a_hidden_v1_ancestor)
{
    make_root();
    put("proc/self/cgroup", "0::/a\n");
    put("sys/fs/cgroup/a/memory.max", "4194304\n");
    put("sys/fs/cgroup/a/memory.high", "2097152\n");
    assert_int_equal(weir__memory_limit(root), 2 * MIB);
    put("proc/self/cgroup", "4:memory:/\n");
    put("sys/fs/cgroup/memory/memory.stat", "rss 1\nhierarchical_memory_limit 1048576\nswap 0\n");
    assert_int_equal(weir__memory_limit(root), MIB);
    remove_root();
}

TEST(the_mount_that_shows_the_most_ancestors_is_used)
{
    static char mounts[16 * KIB];

    make_root();
    snprintf(mounts, sizeof mounts,
             "1 0 0:1 / / rw - overlay overlay lowerdir=%09000d 9 9 0:2 / /x rw - cgroup2 none rw\n"
             "odd - cgroup2\n"
             "2 1 0:2 /a/b /leaf rw - cgroup2 none rw\n"
             "3 1 0:2 /a/bb /other rw - cgroup2 none rw\n"
             "4 1 0:2 / /gone rw - cgroup2 none rw\n"
             "5 1 0:3 / /x rw - cgroup none rw,cpu\n"
             "6 1 0:2 /a /c\\040g rw shared:1 master:2 - cgroup2 none rw\n"
             "7 1 0:4 /a /v1 rw - cgroup none rw,memory",
             0);
    put("proc/self/mountinfo", mounts);
    put("proc/self/cgroup", "0::/a/b\n");
    put("x/a/b/memory.max", "4096\n");
    put("x/a/b/memory.limit_in_bytes", "4096\n");
    put("other/memory.max", "4096\n");
    put("leaf/memory.max", "3145728\n");
    assert_int_equal(weir__memory_limit(root), 3 * MIB);
    put("c g/b/memory.max", "3145728\n");
    put("c g/memory.max", "2097152\n");
    assert_int_equal(weir__memory_limit(root), 2 * MIB);
    put("proc/self/cgroup", "4:memory:/a/b\n");
    put("v1/b/memory.limit_in_bytes", "1048576\n");
    assert_int_equal(weir__memory_limit(root), MIB);
    remove_root();
}

TEST(the_cpu_quota_is_the_lowest_above_and_is_rounded_up)
{
    make_root();
    assert_int_equal(weir__cpu_quota(root), UINT32_MAX);
    put("proc/self/cgroup", "0::/a/b\n");
    put("sys/fs/cgroup/a/b/cpu.max", "max 100000\n");
    assert_int_equal(weir__cpu_quota(root), UINT32_MAX);
    put("sys/fs/cgroup/a/b/cpu.max", "400000 100000\n");
    assert_int_equal(weir__cpu_quota(root), 4);
    put("sys/fs/cgroup/a/cpu.max", "75000 50000\n");
    assert_int_equal(weir__cpu_quota(root), 2);

    put("proc/self/cgroup", "0::/a/b\n4:cpuset:/y\n3:cpu,cpuacct:/x\n");
    put("sys/fs/cgroup/cpu/x/cpu.cfs_period_us", "100000\n");
    put("sys/fs/cgroup/cpu/x/cpu.cfs_quota_us", "-1\n");
    assert_int_equal(weir__cpu_quota(root), UINT32_MAX);
    put("sys/fs/cgroup/cpu/x/cpu.cfs_quota_us", "1000\n");
    assert_int_equal(weir__cpu_quota(root), 1);
    remove_root();
}

static uint64_t now_ms;

static int poll_a_second_later(void)
{
    return weir__pressure_poll_at(root, now_ms += 1000);
}

static void put_stalls(unsigned some_ms, unsigned all_ms)
{
    char text[256];

    snprintf(text, sizeof text,
             "some avg10=1.00 avg60=0.00 avg300=0.00 total=%u000\nfull avg10=0.00 avg60=0.00 "
             "avg300=0.00 total=%u000\n",
             some_ms, all_ms);
    put("proc/pressure/memory", text);
}

TEST(stalls_raise_levels_by_their_share_of_the_time)
{
    static const unsigned rows[][3] = {
        {9000, 9000, WEIR_PRESSURE_NONE},     {9010, 9000, WEIR_PRESSURE_NONE},
        {9100, 9000, WEIR_PRESSURE_LOW},      {9400, 9050, WEIR_PRESSURE_MODERATE},
        {9600, 9200, WEIR_PRESSURE_CRITICAL}, {9600, 9200, WEIR_PRESSURE_NONE}};

    make_root();
    assert_int_equal(poll_a_second_later(), -ENOTSUP);
    assert_int_equal(weir__pressure_poll_at(root, now_ms + 1), -ENOTSUP);
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        put_stalls(rows[i][0], rows[i][1]);
        assert_int_equal(poll_a_second_later(), rows[i][2]);
    }
    put_stalls(20000, 20000);
    assert_int_equal(weir__pressure_poll_at(root, now_ms + 1), WEIR_PRESSURE_NONE);
    remove_root();
}

TEST(cgroup_events_raise_levels)
{
    make_root();
    assert_int_equal(poll_a_second_later(), -ENOTSUP);
    put("proc/self/cgroup", "0::/a\n");
    put("sys/fs/cgroup/a/memory.events", "low 0\nhigh 5\nmax 5\noom 5\noom_kill 0\n");
    assert_int_equal(poll_a_second_later(), WEIR_PRESSURE_NONE);
    put("sys/fs/cgroup/a/memory.events", "low 0\nhigh 5\nmax 6\noom 5\noom_kill 0\n");
    assert_int_equal(poll_a_second_later(), WEIR_PRESSURE_LOW);
    put("sys/fs/cgroup/a/memory.events", "low 0\nhigh 6\nmax 6\noom 5\noom_kill 0\n");
    assert_int_equal(poll_a_second_later(), WEIR_PRESSURE_MODERATE);
    put("sys/fs/cgroup/a/memory.events", "low 0\nhigh 6\nmax 6\noom 6\noom_kill 0\n");
    assert_int_equal(poll_a_second_later(), WEIR_PRESSURE_CRITICAL);

    put("proc/self/cgroup", "4:memory:/a\n");
    put("sys/fs/cgroup/memory/memory.failcnt", "7\n");
    assert_int_equal(poll_a_second_later(), WEIR_PRESSURE_LOW);
    put("sys/fs/cgroup/memory/memory.oom_control", "oom_kill_disable 0\nunder_oom 0\noom_kill 1\n");
    assert_int_equal(poll_a_second_later(), WEIR_PRESSURE_CRITICAL);
    remove_root();
}

TEST(an_ancestor_raises_levels_only_at_its_own_limit)
{
    make_root();
    assert_int_equal(poll_a_second_later(), -ENOTSUP);
    put("proc/self/cgroup", "0::/a/b\n");
    put("sys/fs/cgroup/a/b/memory.events", "max 0\noom 0\n");
    put("sys/fs/cgroup/a/memory.events.local", "max 0\noom 0\n");
    assert_int_equal(poll_a_second_later(), WEIR_PRESSURE_NONE);
    put("sys/fs/cgroup/a/memory.events", "max 1\noom 1\n");
    assert_int_equal(poll_a_second_later(), WEIR_PRESSURE_NONE);
    put("sys/fs/cgroup/a/memory.events.local", "max 1\noom 1\n");
    assert_int_equal(poll_a_second_later(), WEIR_PRESSURE_CRITICAL);

    put("proc/self/cgroup", "4:memory:/a/b\n");
    put("sys/fs/cgroup/memory/a/b/memory.failcnt", "0\n");
    assert_int_equal(poll_a_second_later(), WEIR_PRESSURE_NONE);
    put("proc/vmstat", "oom_kill 1\n");
    assert_int_equal(poll_a_second_later(), WEIR_PRESSURE_NONE);
    put("sys/fs/cgroup/memory/a/memory.failcnt", "1\n");
    put("proc/vmstat", "oom_kill 2\n");
    assert_int_equal(poll_a_second_later(), WEIR_PRESSURE_CRITICAL);
    remove_root();
}

static void drop_buffer(weir_pressure level, void *context)
{
    weir_buf **buf = context;

    if (level == WEIR_PRESSURE_CRITICAL) {
        weir_buf_release(*buf);
        *buf = NULL;
    }
}

TEST(an_event_reaches_observers_and_then_every_pool)
{
    weir_pool *pools[] = {POOL(), POOL()};
    weir_buf *buf = take(pools[0], 4096);
    weir_pressure_observer *observer = weir_pressure_observer_create(drop_buffer, &buf);

    churn(pools[1], 64 * KIB, 1024);
    assert_int_equal(weir_pressure_notify(WEIR_PRESSURE_LOW), 0);
    assert_in_range(held(pools[1]), 31 * MIB, 33 * MIB);
    assert_int_equal(weir_pressure_notify(WEIR_PRESSURE_MODERATE), 0);
    assert_in_range(held(pools[1]), 1, 5 * MIB);
    assert_non_null(buf);
    assert_int_equal(weir_pressure_notify(WEIR_PRESSURE_CRITICAL), 0);
    for (size_t i = 0; i < 2; i++) {
        assert_int_equal(held(pools[i]), 0);
        fixture_finish(pools[i]);
    }
    weir_pressure_observer_destroy(observer);
    weir_pressure_observer_destroy(NULL);
    assert_int_equal(weir_pressure_notify(WEIR_PRESSURE_NONE), -EINVAL);
    assert_null(weir_pressure_observer_create(NULL, NULL));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_limit_is_the_lowest_of_the_v2_cgroups_above),
        cmocka_unit_test(a_v1_limit_is_found_in_a_container_too),
        cmocka_unit_test(memory_high_is_a_limit_and_so_is_that_of_a_hidden_v1_ancestor),
        cmocka_unit_test(the_mount_that_shows_the_most_ancestors_is_used),
        cmocka_unit_test(the_cpu_quota_is_the_lowest_above_and_is_rounded_up),
        cmocka_unit_test(stalls_raise_levels_by_their_share_of_the_time),
        cmocka_unit_test(cgroup_events_raise_levels),
        cmocka_unit_test(an_ancestor_raises_levels_only_at_its_own_limit),
        cmocka_unit_test(an_event_reaches_observers_and_then_every_pool),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
