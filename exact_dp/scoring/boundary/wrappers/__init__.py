"""The wrappers between a policy and the environment: find them, copy them and play through them."""
