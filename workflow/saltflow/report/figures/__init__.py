"""Each module's `draw(products, settings)` yields figures with their captions. They only draw, from products."""
