# Rounding by adding and subtracting a constant (half_turns.pxd) needs sums in the written order.
in_written_order = cc.get_supported_arguments('-fno-associative-math')

modules += [
  {'path': '_core/problems/fixed_size'},
  {'path': '_core/problems/polynomials', 'simd': true},
  {'path': '_core/problems/waves', 'simd': true, 'c_args': in_written_order},
  {'path': '_core/problems/clusters', 'simd': true, 'c_args': in_written_order},
  {'path': '_core/problems/transform', 'simd': true},
  {'path': '_core/problems/table'},
  {'path': '_core/problems/problem'},
]
