"""Gram matrices, and the sums over their products that statistics are made of.

``choose_form`` picks among dense, streamed and factored Grams, which give the same
numbers, and ``nystroem`` features, which come near them. Statistics use the ``Gram``
interface and the functions of ``inner_products`` and ``shifted_products``.
"""
