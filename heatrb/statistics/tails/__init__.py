"""Small probabilities, by importance sampling in the space of standard normal scores.

A *margin* maps (rows, inputs) scores to how far the output lies past its threshold. Failure is a
margin above zero. In this space all laws and correlations look alike.
"""
