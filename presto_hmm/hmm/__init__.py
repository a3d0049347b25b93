"""The hidden Markov model: Viterbi, the forward algorithm and the paper's threshold."""
