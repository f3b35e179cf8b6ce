/* Times Netty's pooled direct buffers: NettyBench WORK AMOUNT MILLISECONDS.
 *
 * Each work is that of the same name in alloc_bench.c, with the same sizes in the same order.
 * One thread's work is timed by that thread's CPU clock, so the JVM's own threads, which compile
 * and collect garbage, aren't charged. groups/netty.py has the JVM's and Netty's settings.
 */
import io.netty.buffer.ByteBuf;
import io.netty.buffer.PooledByteBufAllocator;
import io.netty.util.concurrent.FastThreadLocalThread;
import io.netty.util.internal.PlatformDependent;
import java.lang.management.CompilationMXBean;
import java.lang.management.ManagementFactory;
import java.util.Arrays;
import java.util.concurrent.atomic.AtomicLongArray;
import java.util.function.LongSupplier;

final class NettyBench {
    static final int BLOCK = 8192, BATCH = 64, SIZE_COUNT = 4096, USED_BYTES = 256;
    static final int RING = 1024, RING_STEP = 32;
    static final int WARM_BLOCKS = 128;
    /** The percentile that ends each band of mixed sizes, and its least and greatest size. */
    static final int[][] BANDS = {
        {45, 32, 512}, {75, 513, 4096}, {95, 4097, 17 << 10}, {100, (17 << 10) + 1, 128 << 10}};

    static final PooledByteBufAllocator POOL = PooledByteBufAllocator.DEFAULT;
    static final int[] SIZES = new int[SIZE_COUNT];
    static final byte[] MESSAGE = new byte[USED_BYTES];

    /** The ring's two indexes lie 128 bytes apart, and as far from anything else. */
    static final int WRITTEN = 16, READ = 32;
    static final AtomicLongArray INDEXES = new AtomicLongArray(48);
    static final ByteBuf[] SLOTS = new ByteBuf[RING];

    static long state;
    static ByteBuf[] live;

    static long nextRandom() {
        long value = state += 0x9e3779b97f4a7c15L;
        return (value ^ (value >>> 30)) * 0xbf58476d1ce4e5b9L;
    }

    static int randomBelow(long random, int bound) {
        return (int) (((random >>> 32) * bound) >>> 32);
    }

    static int mixedSize() {
        int draw = randomBelow(nextRandom(), 100), band = 0;
        while (draw >= BANDS[band][0])
            band++;
        return BANDS[band][1] + randomBelow(nextRandom(), BANDS[band][2] - BANDS[band][1] + 1);
    }

    static int sizeFor(long random) {
        return SIZES[(int) (random >>> 20) & (SIZE_COUNT - 1)];
    }

    static ByteBuf allocAndTouch(int size) {
        return POOL.directBuffer(size).setByte(0, 1);
    }

    static void checkAndRelease(ByteBuf buf) {
        if (buf.getByte(0) != 1)
            throw new IllegalStateException("a buffer changed while it was live");
        buf.release();
    }

    static void pairBlock(int size) {
        for (int i = 0; i < BLOCK; i++)
            allocAndTouch(size).release();
    }

    static void retainBlock(int size) {
        for (int i = 0; i < BLOCK; i++) {
            ByteBuf buf = allocAndTouch(size).retain();
            buf.release();
            buf.release();
        }
    }

    static void batchBlock(int size) {
        ByteBuf[] bufs = new ByteBuf[BATCH];
        for (int done = 0; done < BLOCK; done += BATCH) {
            for (int i = 0; i < BATCH; i++)
                bufs[i] = allocAndTouch(size);
            for (ByteBuf buf : bufs)
                buf.release();
        }
    }

    static void replaceBlock() {
        for (int i = 0; i < BLOCK; i++) {
            long random = nextRandom();
            int slot = randomBelow(random, live.length);
            live[slot].release();
            live[slot] = allocAndTouch(sizeFor(random));
        }
    }

    static void useBlock() {
        for (int i = 0; i < BLOCK; i++) {
            long random = nextRandom();
            int slot = randomBelow(random, live.length);
            checkAndRelease(live[slot]);
            live[slot] = allocAndTouch(Math.max(sizeFor(random), USED_BYTES)).setBytes(0, MESSAGE);
        }
    }

    static void populate(int count) {
        live = new ByteBuf[count];
        Arrays.setAll(live, slot -> allocAndTouch(sizeFor(nextRandom())));
        for (int done = 0; done < 5 * count; done += BLOCK)
            replaceBlock();
    }

    static void spin(int spins) {
        if (spins % 65536 == 0)
            Thread.yield();
    }

    static void produceBlock() {
        long at = INDEXES.getPlain(WRITTEN);
        for (int done = 0; done < BLOCK; done += RING_STEP) {
            for (int spins = 1; at - INDEXES.getAcquire(READ) == RING; spins++)
                spin(spins);
            for (int i = 0; i < RING_STEP; i++)
                SLOTS[(int) at++ & (RING - 1)] = allocAndTouch(sizeFor(nextRandom()));
            INDEXES.setRelease(WRITTEN, at);
        }
    }

    static void consumeStep() {
        long at = INDEXES.getPlain(READ);
        for (int spins = 1; at == INDEXES.getAcquire(WRITTEN); spins++)
            spin(spins);
        for (int i = 0; i < RING_STEP; i++)
            checkAndRelease(SLOTS[(int) at++ & (RING - 1)]);
        INDEXES.setRelease(READ, at);
    }

    static double repeat(Runnable block, LongSupplier clock, long spanNs) {
        long end = System.nanoTime() + spanNs, start = clock.getAsLong(), buffers = 0;
        do {
            block.run();
            buffers += BLOCK;
        } while (System.nanoTime() < end);
        return (double) (clock.getAsLong() - start) / buffers;
    }

    /** Warms up, and then takes the first span in which the JIT compiled nothing. */
    static double measure(Runnable block, LongSupplier clock, long spanNs) {
        CompilationMXBean jit = ManagementFactory.getCompilationMXBean();
        for (int i = 0; i < WARM_BLOCKS; i++)
            block.run();
        for (;;) {
            long compiling = jit.getTotalCompilationTime();
            double ns = repeat(block, clock, spanNs);
            if (jit.getTotalCompilationTime() == compiling)
                return ns;
        }
    }

    static double run(String work, int amount, long spanNs) {
        LongSupplier cpu = ManagementFactory.getThreadMXBean()::getCurrentThreadCpuTime;
        switch (work) {
        case "pair":
            return measure(() -> pairBlock(amount), cpu, spanNs);
        case "retain":
            return measure(() -> retainBlock(amount), cpu, spanNs);
        case "batch":
            return measure(() -> batchBlock(amount), cpu, spanNs);
        case "replace":
            populate(amount);
            return measure(NettyBench::replaceBlock, cpu, spanNs);
        case "use":
            populate(amount);
            return measure(NettyBench::useBlock, cpu, spanNs);
        case "handoff":
            new FastThreadLocalThread(() -> {
                for (;;)
                    consumeStep();
            }).start();
            return measure(NettyBench::produceBlock, System::nanoTime, spanNs);
        default:
            throw new IllegalArgumentException("no work is called \"" + work + "\"");
        }
    }

    public static void main(String[] arguments) {
        Thread.setDefaultUncaughtExceptionHandler((thread, error) -> {
            System.err.println("NettyBench: " + error);
            System.exit(1);
        });
        if (arguments.length != 3)
            throw new IllegalArgumentException("usage: WORK AMOUNT MILLISECONDS");
        if (!PlatformDependent.hasUnsafe() || !PlatformDependent.useDirectBufferNoCleaner())
            throw new IllegalStateException("Netty can't use Unsafe, so it would be slow");

        Arrays.setAll(SIZES, index -> mixedSize());
        Arrays.fill(MESSAGE, (byte) 1);
        new FastThreadLocalThread(() -> {
            double ns = run(arguments[0], Integer.parseInt(arguments[1]),
                            Long.parseLong(arguments[2]) * 1_000_000);
            System.out.println("{\"ns\": " + ns + "}");
            System.exit(0);
        }).start();
    }
}
