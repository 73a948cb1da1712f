"""Questions asked of a model or its posterior: can I believe it, and where do I drill?"""
