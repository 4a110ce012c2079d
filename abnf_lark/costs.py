"""What things cost, as the limits `memory` and `work` count them.

Bytes are those of 64-bit CPython; `benchmarks/memory.py` compares their sum with real use.
A step of work takes about a microsecond.
"""

# Bytes: the lazy DFA
CACHE_BYTES = 64_000_000
STATE_BYTES = 900
ITEM_BYTES = 110
TRANSITION_BYTES = 200
ENTRY_BYTES = 60
RETURN_SET_BYTES = 600
TERM_BYTES = 900
REST_BYTES = 450
MOVE_BYTES = 70
SOURCE_BYTES = 15

# Bytes: a derivation
POSITION_BYTES = 9
EVENT_BYTES = 73
FRAME_BYTES = 800
STEP_BYTES = 300
CHART_ENTRY_BYTES = 250

# Bytes: what `re` may keep for each value, to go back to
RE_VALUE_BYTES = 1_000

# Bytes: results
NODE_BYTES = 240
LEAF_BYTES = 232
TEXT_BYTES = 56
POSITION_OBJECT_BYTES = 32
FIELD_BYTES = 9

# Bytes: Lark's Earley
TOKEN_BYTES = 2_500
COLUMN_BYTES = 1_500
EARLEY_ITEM_BYTES = 700
FAMILY_BYTES = 250

# Work
CLOSURE_WORK = 20
TERM_WORK = 4
COUNTED_ITEM_WORK = 4
THREAD_WORK = 10
WALK_WORK = 8
BRANCH_WORK = 4
