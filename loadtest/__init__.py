"""weir's load tests: weir and its peers, interleaved, and judged against targets."""
