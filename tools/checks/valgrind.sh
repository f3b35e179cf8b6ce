#!/usr/bin/env bash
# The unit tests pass under Valgrind.
source "$(dirname "$0")/../common.sh"

need @test
build_tests
# Without fair scheduling, a thread that spins keeps the one that it waits for from running.
WEIR_OPTIONS=mode=pooled python3 tools/suite.py build/test unit --patience 10 \
    --wrapper 'valgrind -q --error-exitcode=99 --fair-sched=yes --leak-check=full
               --show-leak-kinds=definite,indirect --errors-for-leak-kinds=definite,indirect'
