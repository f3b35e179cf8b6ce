// A user's C++ program: std::unique_ptr gives back what it owns.
#include <cstdio>
#include <weir/unique.hpp>

static size_t live_buffers(weir_pool *pool)
{
    weir_stats stats = WEIR_STATS_INIT;

    weir_pool_stats(pool, &stats);
    return stats.live_buffers;
}

int main()
{
    const std::unique_ptr<weir_pool> pool(weir_pool_create(nullptr));
    std::unique_ptr<weir_chain> chain(weir_chain_create(pool.get()));
    std::unique_ptr<weir_buf> buf(weir_buf_alloc(pool.get(), 4096));
    std::shared_ptr<weir_buf> shared = std::unique_ptr<weir_buf>(weir_buf_retain(buf.get()));

    weir_chain_append(chain.get(), "hello", 5);
    chain.reset();
    buf.reset();
    const size_t while_shared = live_buffers(pool.get());

    shared.reset();
    const bool works = while_shared == 1 && live_buffers(pool.get()) == 0;

    std::puts(works ? "the owners work" : "the owners FAILED");
    return works ? 0 : 1;
}
