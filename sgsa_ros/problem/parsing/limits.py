"""The stated limits on a problem file. Raising one is safe; lowering one breaks saved policies.

They were chosen, not derived. Each bounds the time or the memory that reading a file can take, so
that a damaged or absurd one gets a message and does not hang a node.
"""

FILE_BYTES = 256 * 1024
YAML_DEPTH = 12
YAML_VALUES = 50_000  # counted with every alias expanded
STATES = 24
INPUTS = 12
BARRIERS = 200
BARRIER_FUNCTIONS = 1_000  # of all the barriers together
PARAMETERS = 100
DISTURBANCES = 24
DEFINITIONS = 1_000
EXPRESSION_TOKENS = 2_000
EXPRESSION_DEPTH = 40  # nested calls, powers and brackets, with every `define` expanded
EXPRESSION_NODES = 10_000  # likewise
DERIVED_NODES = 300_000  # in a derivative
DERIVED_FACTORS = 1_000_000  # that the product rule writes out for one derivative
EXPONENT = 64
MAGNITUDE = 1e100
RELATIVE_DEGREE = 8
POLYNOMIAL_DEGREE = 16
POLYNOMIAL_TERMS = 3_000
MAPS = 8
MAP_CELLS = 4_096**2
MAP_BYTES = 128 * 1024**2  # of an image file
CELLS = 1_024  # along one axis
