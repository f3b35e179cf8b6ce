/* Call stacks, for reports. */
#ifndef WEIR_DEBUG_STACK_H
#define WEIR_DEBUG_STACK_H

#include <stdio.h>

enum {
    STACK_DEPTH = 16
};

/* Innermost first. Unused frames are NULL, so that stacks compare as bytes. */
struct stack {
    void *frames[STACK_DEPTH];
};

void weir__stack_capture(struct stack *stack);

/* Writes a line a frame: the module and offset that addr2line takes, and any exported name. */
void weir__stack_print(const struct stack *stack, FILE *out);

#endif
