#include "stack.h"

#include <dlfcn.h>
#include <execinfo.h>
#include <inttypes.h>
#include <link.h>
#include <string.h>

void weir__stack_capture(struct stack *stack)
{
    *stack = (struct stack){0};
    backtrace(stack->frames, STACK_DEPTH);
}

void weir__stack_print(const struct stack *stack, FILE *out)
{
    unsigned shown = 0;

    for (size_t i = 0; i < STACK_DEPTH && stack->frames[i]; i++) {
        /* A frame is a return address: the call is just before it. */
        const char *call = (const char *)stack->frames[i] - 1;
        void *module;
        Dl_info info;

        if (!dladdr1(call, &info, &module, RTLD_DL_LINKMAP)) {
            fprintf(out, "    #%u %p\n", shown++, (const void *)call);
            continue;
        }
        if (shown == 0 && !info.dli_sname && strstr(info.dli_fname, "libweir.so"))
            continue;
        fprintf(out, "    #%u %s+0x%" PRIxPTR "%s%s\n", shown++, info.dli_fname,
                (uintptr_t)call - ((const struct link_map *)module)->l_addr,
                info.dli_sname ? " " : "", info.dli_sname ? info.dli_sname : "");
    }
}
