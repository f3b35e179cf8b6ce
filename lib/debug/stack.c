#include "stack.h"

#include <dlfcn.h>
#include <elf.h>
#include <inttypes.h>
#include <string.h>

#ifdef __GLIBC__
#include <execinfo.h>

void weir__stack_capture(struct stack *stack)
{
    *stack = (struct stack){0};
    backtrace(stack->frames, STACK_DEPTH);
}
#elif defined(__x86_64__) || defined(__aarch64__)
#include "../os/lock.h"

/* What a frame pointer points to. */
struct frame {
    const struct frame *outer;
    void *return_address;
};

/* Returns where the thread's stack ends, or 0 if `frame` is on some other, such as a coroutine's.
 */
static uintptr_t stack_end(const struct frame *frame)
{
    static THREAD_LOCAL void *start;
    static THREAD_LOCAL size_t size;
    pthread_attr_t attributes;

    if ((uintptr_t)frame - (uintptr_t)start >= size &&
        pthread_getattr_np(pthread_self(), &attributes) == 0) {
        pthread_attr_getstack(&attributes, &start, &size);
        pthread_attr_destroy(&attributes);
    }
    return (uintptr_t)frame - (uintptr_t)start < size ? (uintptr_t)start + size : 0;
}

/* musl has no backtrace. weir keeps its frame pointers, so following them reaches its caller. Code
 * without them leaves any value there, which is followed only while it leads up the stack. */
void weir__stack_capture(struct stack *stack)
{
    const struct frame *frame = __builtin_frame_address(0);
    const uintptr_t end = stack_end(frame);

    *stack = (struct stack){0};
    for (size_t i = 0; i < STACK_DEPTH && frame->return_address; i++, frame = frame->outer) {
        const uintptr_t outer = (uintptr_t)frame->outer;

        stack->frames[i] = frame->return_address;
        if (outer <= (uintptr_t)frame || outer >= end || end - outer < sizeof *frame ||
            outer % _Alignof(struct frame))
            break;
    }
}
#else
void weir__stack_capture(struct stack *stack)
{
    *stack = (struct stack){{__builtin_return_address(0)}};
}
#endif

/* addr2line takes the addresses of a fixed executable as they are, and any other's as offsets. */
static uintptr_t load_offset(const Dl_info *info)
{
    const Elf64_Ehdr *header = info->dli_fbase;

    return header->e_type == ET_EXEC ? 0 : (uintptr_t)header;
}

void weir__stack_print(const struct stack *stack, FILE *out)
{
    unsigned shown = 0;

    for (size_t i = 0; i < STACK_DEPTH && stack->frames[i]; i++) {
        /* A frame is a return address: the call is just before it. */
        const char *call = (const char *)stack->frames[i] - 1;
        Dl_info info;

        if (!dladdr(call, &info)) {
            fprintf(out, "    #%u %p\n", shown++, (const void *)call);
            continue;
        }
        if (shown == 0 && !info.dli_sname && strstr(info.dli_fname, "libweir.so"))
            continue;
        fprintf(out, "    #%u %s+0x%" PRIxPTR "%s%s\n", shown++, info.dli_fname,
                (uintptr_t)call - load_offset(&info), info.dli_sname ? " " : "",
                info.dli_sname ? info.dli_sname : "");
    }
}
