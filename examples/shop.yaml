# A shop that makes up its own orders, 200 a second. It needs no file, so it also runs on a cluster.
#
#   tidemill run examples/shop.yaml --watch revenue
#   kubectl apply -f examples/shop.yaml
apiVersion: tidemill.dev/v1alpha1
kind: Pipeline
metadata:
  name: shop
spec:
  description: Revenue by category over the latest 100,000 orders
  program:
    sql: |
      CREATE TABLE products (
        id INT PRIMARY KEY,
        category VARCHAR NOT NULL,
        price DECIMAL(6, 2) NOT NULL
      );

      CREATE TABLE orders (
        id INT PRIMARY KEY,
        product INT NOT NULL,
        quantity INT NOT NULL
      );

      CREATE MATERIALIZED VIEW revenue AS
        SELECT p.category, count(*) AS orders, sum(o.quantity * p.price) AS revenue
        FROM orders o JOIN products p ON p.id = o.product
        GROUP BY p.category;

      CREATE MATERIALIZED VIEW bestsellers AS
        SELECT product, sum(quantity) AS sold
        FROM orders
        GROUP BY product
        ORDER BY sold DESC, product
        LIMIT 5;
  connectors:
    - name: catalog
      relation: products
      transport:
        name: datagen
        config:
          seed: 1
          plan:
            - limit: 100
              fields:
                category: {values: [books, garden, kitchen, music, toys]}
                price: {strategy: uniform, range: [2, 80]}
    - name: checkout
      relation: orders
      transport:
        name: datagen
        config:
          plan:
            - rate: 200
              fields:
                # Ids start over, and a new order replaces the old one, so memory stays level.
                id: {range: [0, 100000]}
                product: {strategy: zipf, range: [0, 100]}
                quantity: {strategy: uniform, range: [1, 6]}
