/* Circular intrusive lists. A node that is on no list points to itself, as an empty head does. */
#ifndef WEIR_STREAM_LIST_H
#define WEIR_STREAM_LIST_H

#include <stdbool.h>
#include <stddef.h>

struct node {
    struct node *next;
    struct node *previous;
};

#define OWNER_OF(pointer, type, member) ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

static inline void node_init(struct node *node)
{
    node->next = node->previous = node;
}

/* True of a node that is on a list, and of a head whose list isn't empty. */
static inline bool node_is_linked(const struct node *node)
{
    return node->next != node;
}

/* With a head as `place`, this appends to its list. */
static inline void node_insert_before(struct node *place, struct node *node)
{
    node->next = place;
    node->previous = place->previous;
    place->previous->next = node;
    place->previous = node;
}

static inline void node_remove(struct node *node)
{
    node->previous->next = node->next;
    node->next->previous = node->previous;
    node_init(node);
}

#endif
