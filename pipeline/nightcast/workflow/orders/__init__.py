"""From a forecast to an order: simulated demand, the stock along it, and the order that suits."""
