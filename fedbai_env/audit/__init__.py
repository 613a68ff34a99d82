"""Is this agent δ-PAC? Conformance, probes at work, and errors too rare to count.

Where the harness judges one instance, this folder hunts for the one on which an agent fails.
"""
