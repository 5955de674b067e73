# The demo's dashboard. Its windows are measured from litestream_time(), so they travel with the timeline.
title: Shop
panels:
  - title: Revenue, last hour
    view: number
    sql: select round(sum(total)) from orders where placed_at > datetime(litestream_time(), '-1 hour')
  - title: Orders, last hour
    view: number
    sql: select count(*) from orders where placed_at > datetime(litestream_time(), '-1 hour')
  - title: All orders
    view: number
    sql: select count(*) from orders
  - title: Coffee orders
    view: number
    sql: select count(*) from orders where product_id in (select id from products where category = 'Coffee')
  - title: Revenue by minute. Where did the coffee go?
    view: bars
    sql: |
      select strftime('%Y-%m-%d %H:%M', placed_at) as minute, category, sum(total) as revenue
      from orders join products on products.id = product_id
      where placed_at >= strftime('%Y-%m-%d %H:%M', litestream_time(), '-1 hour')
      group by minute, category
  - title: Orders a minute
    view: line
    sql: |
      select strftime('%Y-%m-%d %H:%M', placed_at) as minute, count(*) as orders
      from orders
      where placed_at >= strftime('%Y-%m-%d %H:%M', litestream_time(), '-1 hour')
        and placed_at < strftime('%Y-%m-%d %H:%M', litestream_time(), '-1 minute')
      group by minute
  - title: Best sellers, last hour
    sql: |
      select name as product, category, sum(quantity) as sold, sum(total) as revenue
      from orders join products on products.id = product_id
      where placed_at > datetime(litestream_time(), '-1 hour')
      group by product_id order by revenue desc limit 6
  - title: Newest orders
    sql: |
      select time(placed_at) as time, name as product, city, total
      from orders join products on products.id = product_id join customers on customers.id = customer_id
      order by orders.id desc limit 6
