"""Series that format 1 stored, as today's parts. Each is converted when it is next loaded.

The layouts here describe what was released, so they never change. The conversions follow the code.
"""
