"""The boundary between users' objects and scoring. Only a `Player` leaves this folder.

submission   a policy with what its owner said of it
wrappers/    the environment that it acts in
adapting     `adapt`, which finds it declared or opaque, by `probing` if need be
user_player  plays either kind through its wrappers
"""
