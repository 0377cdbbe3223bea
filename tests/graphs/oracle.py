"""Plain views of a graph to compare with what a test expects."""

from tests.enumeration import brute_force


def couplings(graph):
    """{(label, label): coupling}, with the labels as sorted text."""
    names = [str(label) for label in graph.labels]
    pairs = (tuple(sorted((names[a], names[b]))) for a, b in graph.edges)
    return dict(zip(pairs, graph.couplings.tolist(), strict=True))


def counts(graph):
    return graph.n_nodes, graph.n_edges, graph.n_components


def g_of_k(graph):
    return {k: count for k, count in enumerate(brute_force(graph).sum(axis=0)) if count}


def notices(graph):
    return " ".join(graph.notices)
