"""The linear, quadratic, conic and integer programs that the routes solve."""
