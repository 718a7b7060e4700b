"""Series that formats 1 and 2 stored, as today's parts. Each is converted when it is next loaded.

`layouts` describes what was released, so it never changes. The conversions follow the code.
"""
